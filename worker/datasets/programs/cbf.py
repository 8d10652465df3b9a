"""The Conic Benchmark Format, versions 1 to 4.

The variables are the scalar ones, and then each PSDVAR's triangle as `psd_cone` packs it.
The constraints are likewise the scalar ones, and then each PSDCON's triangle.

All coefficients are gathered in one matrix. Its row 0 is the objective, and its column 0 holds the
constants, so the constraints and the variables each start from 1.
"""

import re
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from solvers.types import Floats, Indices
from worker.datasets.programs.cones import INDEX_LIMIT, Cones, Lines, Triangles
from worker.datasets.programs.draft import declare_integers
from worker.datasets.reading import Reading, refusal

_LAST_VERSION = 4
# Each matrix takes the first entries of one of CBF's cones to those of a cone that we have.
_ROTATION = np.array([[1.0, 1.0], [1.0, -1.0]]) / 2**0.5
_EXPONENTIAL = np.eye(3)[::-1]
_DUAL_EXPONENTIAL = np.array([[0, -1, 0], [0, 0, -1], [np.e, 0, 0]])
_STRUCTURE = ("VER", "OBJSENSE", "POWCONES", "POW*CONES", "PSDVAR", "VAR", "INT", "PSDCON", "CON")
"""The sections that declare the program's sizes. They must come before those of its data."""
_INDICES = {
    "OBJACOORD": ("VAR",),
    "BCOORD": ("CON",),
    "ACOORD": ("CON", "VAR"),
    "OBJFCOORD": ("PSDVAR", "i", "j"),
    "FCOORD": ("CON", "PSDVAR", "i", "j"),
    "HCOORD": ("PSDCON", "VAR", "i", "j"),
    "DCOORD": ("PSDCON", "i", "j"),
}
"""What the indices on a line of each section count. i and j are a place in a symmetric matrix."""


def looks_like(text: str) -> bool:
    return bool(re.match(r"(\s*#[^\n]*\n)*\s*VER[ \t\r]*\n\s*\d\s+(#|[A-Z]{3})", text))


def read(path: Path, reading: Reading) -> None:
    with path.open(encoding="utf-8") as file:
        _File(Lines(line.partition("#")[0] for line in file), reading).read()


class _File:
    def __init__(self, lines: Lines, reading: Reading) -> None:
        self._lines = lines
        self._reading = reading
        self._sense = ""
        self._integers: list[int] = []
        self._cones: dict[str, list[tuple[str, int]]] = {"VAR": [], "CON": []}
        """The name and the size of each cone of scalars."""
        self._orders: dict[str, list[int]] = {"PSDVAR": [], "PSDCON": []}
        """The order of each semidefinite matrix."""
        self._powers: dict[str, list[list[float]]] = {"POW": [], "POW*": []}
        """The weights of each kind of power cone, and of its dual."""
        no_places = np.zeros(0, dtype=np.intp)
        self._entries: list[tuple[Indices, Indices, Floats]] = [(no_places, no_places, np.zeros(0))]
        """The rows, the columns and the values of the coefficients, section by section."""

    def read(self) -> None:
        seen = set[str]()
        while words := self._lines.next():
            key = " ".join(words)
            data_has_begun = not seen <= set(_STRUCTURE)
            if key in seen or (key in _STRUCTURE and data_has_begun):
                raise self._lines.refuse(f"{key[:40]} comes twice, or after the data")
            if key in _STRUCTURE:
                self._read_structure(key)
            else:
                self._read_data(key)
            seen.add(key)
        if self._sense not in ("MIN", "MAX"):
            raise refusal("its OBJSENSE must be MIN or MAX")
        self._store()
        if integers := self._integers:
            which = f"{len(integers)} integer variable(s), such as variable {integers[0]}"
            declare_integers(self._reading, which)

    def _read_structure(self, key: str) -> None:
        lines = self._lines
        if key == "VER":
            version = lines.lone_whole()
            if version > _LAST_VERSION:
                raise lines.refuse(f"CBF version {version} is not known")
        elif key == "OBJSENSE":
            (self._sense,) = lines.words(1)
        elif key == "INT":
            self._integers = [lines.lone_whole() for _ in range(lines.lone_whole())]
        elif key in self._orders:
            self._orders[key] = [lines.lone_whole(least=1) for _ in range(lines.lone_whole())]
        elif key in self._cones:
            self._read_cones(key)
        else:
            cone_count, _weight_count = lines.words(2)
            for _ in range(lines.whole(cone_count)):
                weights = [lines.lone_number() for _ in range(lines.lone_whole())]
                self._powers[key.removesuffix("CONES")].append(weights)

    def _read_cones(self, key: str) -> None:
        lines = self._lines
        total, count = map(lines.whole, lines.words(2))
        self._reading.declare([total])
        for _ in range(count):
            name, size = lines.words(2)
            self._cones[key].append((name, lines.whole(size, least=1)))
        if self._size(key) != total:
            raise lines.refuse(f"the cones of {key} have {self._size(key)} entries, not {total}")

    def _size(self, key: str) -> int:
        return sum(size for _, size in self._cones[key])

    @cached_property
    def _triangles(self) -> tuple[Triangles, Triangles]:
        """The places of the PSDCONs among the rows, and of the PSDVARs among the columns. They are
        known once the structure has been read."""
        return (
            Triangles(self._orders["PSDCON"], 1 + self._size("CON"), self._reading),
            Triangles(self._orders["PSDVAR"], 1 + self._size("VAR"), self._reading),
        )

    def _read_data(self, key: str) -> None:
        lines = self._lines
        row_triangles, column_triangles = self._triangles
        if key == "OBJBCOORD":  # It has the objective's constant.
            corner = np.zeros(1, dtype=np.intp)
            self._entries.append((corner, corner, np.array([lines.lone_number()])))
            return
        if key not in _INDICES:
            raise lines.refuse(f"{key[:40]!r} is no section of CBF that can be read")

        limits = {name: self._size(name) for name in self._cones}
        limits |= {name: len(orders) for name, orders in self._orders.items()}
        limits |= {"i": INDEX_LIMIT, "j": INDEX_LIMIT}
        names = _INDICES[key]
        indices, values = lines.entries(lines.lone_whole(), [limits[name] for name in names])
        at = dict(zip(names, indices, strict=True))

        # An entry with no constraint is the objective's, and one with no variable is a constant.
        rows = columns = np.zeros(len(values), dtype=np.intp)
        if "CON" in at:
            rows = 1 + at["CON"]
        elif "PSDCON" in at:
            rows, values = row_triangles.places(at["PSDCON"], at["i"], at["j"], values)
        if "VAR" in at:
            columns = 1 + at["VAR"]
        elif "PSDVAR" in at:
            columns, values = column_triangles.places(at["PSDVAR"], at["i"], at["j"], values)
        if len(np.unique(np.column_stack([rows, columns]), axis=0)) < len(values):
            raise lines.refuse(f"{key} gives an entry in both triangles of its matrix")
        self._entries.append((rows, columns, values))

    def _store(self) -> None:
        row_triangles, column_triangles = self._triangles
        m = self._size("CON") + row_triangles.size
        n = self._size("VAR") + column_triangles.size
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        whole = sparse.csr_array((values, (rows, columns)), (m + 1, n + 1))
        objective = whole[[0]].toarray().ravel()
        constants = whole[:, [0]].toarray().ravel()

        # The cones apply to Gx + h. Its rows are the constraints, and then the variables.
        G = sparse.vstack([whole[1:, 1:], sparse.eye_array(n)], format="csr")
        h = np.pad(constants[1:], (0, n))
        cones = Cones()
        start = 0
        for key, triangles in (("CON", row_triangles), ("VAR", column_triangles)):
            for name, size in self._cones[key]:
                self._add(cones, name, range(start, start + size))
                start += size
            if triangles.size:
                orders = triangles.orders.tolist()
                cones.add("psd_cone", range(start, start + triangles.size), sizes=orders)
                start += triangles.size
        about = {"maximise": self._sense == "MAX", "constant": float(objective[0])}
        cones.store(self._reading, G, h, objective[1:], about)

    def _add(self, cones: Cones, name: str, rows: range) -> None:
        """Adds the cone that CBF calls `name`. F is the whole space, and so adds nothing."""
        size = len(rows)
        power = re.fullmatch(r"@(?P<index>\d{1,9}):(?P<kind>POW\*?)", name)
        if name == "L=":
            cones.add("zero", rows)
        elif name == "L+":
            cones.add("nonnegative", rows)
        elif name == "L-":
            cones.add("nonnegative", rows, -1.0)
        elif name == "Q":
            cones.add("second_order_cone", rows, sizes=[size])
        elif name == "QR" and size > 1:
            cones.add("second_order_cone", rows, _ROTATION, sizes=[size])
        elif name == "EXP" and size == 3:
            cones.add("exponential_cone", rows, _EXPONENTIAL)
        elif name == "EXP*" and size == 3:
            cones.add("exponential_cone", rows, _DUAL_EXPONENTIAL)
        elif power and size == 3 and int(power["index"]) < len(self._powers[power["kind"]]):
            weights = np.array(self._powers[power["kind"]][int(power["index"])])
            if len(weights) != 2 or not 0 < weights[0] / weights.sum() < 1:
                raise refusal(f"the cone {name} must have two positive exponents")
            shares = weights / weights.sum()
            mix = 1.0 if power["kind"] == "POW" else np.diag(1 / shares)
            cones.add("power_cone", rows, mix, exponents=[float(shares[0])])
        elif name != "F":
            raise refusal(f"the cone {name[:40]!r} of size {size} cannot be read")
