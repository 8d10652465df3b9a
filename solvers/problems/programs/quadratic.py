"""Convex quadratic and linear programs."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, to_dense, to_vector
from solvers.inputs.fields import Array, Bound, InlineFile, Model, StoredArray
from solvers.inputs.source import Source
from solvers.linalg.csr import Csr
from solvers.problems.base import Problem
from solvers.problems.programs.batch import ANSWER_COPIES, Batch
from solvers.problems.programs.instance import claim_program
from solvers.problems.programs.model.checks import (
    checked_bound,
    checked_curvature,
    checked_matrix,
    height_of,
)
from solvers.problems.programs.model.names import ProgramNames
from solvers.problems.programs.model.program import Numbers
from solvers.problems.programs.overrides import VECTORS, Entries, Override
from solvers.problems.programs.quadratic_instance import QuadraticInstance, Vectors
from solvers.problems.programs.relaxation.costs import Relax
from solvers.problems.programs.relaxation.repair import relaxed
from solvers.problems.programs.stated import checked_field, relaxation_warnings
from solvers.run.task import Task
from solvers.types import Floats, Json

_ARRAYS = ("q", "P", "A", "lower", "upper", "x_lower", "x_upper")
ModelFile = Annotated[
    Annotated[StoredArray, Tag("<stored>")] | Annotated[InlineFile, Tag("<inline>")],
    Discriminator(
        lambda value: "<inline>" if isinstance(value, dict) and "text" in value else "<stored>"
    ),
]


class Variants(Model):
    """The fields that differ between the programs of a batch, each with a row for each program."""

    q: Array | None = None
    lower: Array | None = None
    upper: Array | None = None
    x_lower: Array | None = None
    x_upper: Array | None = None


class QuadraticProgram(Problem):
    """A convex quadratic objective under linear constraints. Without P, a linear program."""

    type: Literal["quadratic_program"]
    model: ModelFile | None = None
    """An uploaded MPS, QPS, LP, .mat or .npz file, or the `text` of a small one of the first three.
    It takes the place of the arrays."""
    q: Array | None = None
    P: Array | None = None
    """Symmetric and positive semidefinite."""
    constant: Annotated[float, Field(ge=-1e100, le=1e100)] = 0.0
    A: Array | None = None
    lower: Bound | None = None
    """A number, or one for each row. Null, "inf", "-inf" or at least 1e20 in size is no bound."""
    upper: Bound | None = None
    x_lower: Bound | None = None
    x_upper: Bound | None = None
    maximize: bool = False
    """Then P must be negative semidefinite."""
    batch: Variants | None = None
    """Solve many programs that share P and A. The solution's arrays gain a first axis."""
    relax_integers: bool = False
    """Solve the continuous relaxation of a `model` that has integer variables."""
    relax: Relax = False
    """Let rows be missed: all of them, or those that have a cost here, by name or position. The
    sum of the misses times their costs is made least, and then the objective."""
    overrides: list[Override] = []
    """Changes to single entries, or to a `model`, in order. A rerun's changes are kept here."""

    formula = "½xᵀPx + qᵀx + constant, with lower ≤ Ax ≤ upper and x_lower ≤ x ≤ x_upper"
    example = {
        "P": [[4, 1, 0], [1, 2, 0], [0, 0, 1]],
        "q": [1, -2, 0.5],
        "A": [[1, 1, 1], [1, -1, 0]],
        "lower": [1, -0.5],
        "upper": [1, "inf"],
        "x_lower": [0, 0, 0],
    }

    def build(self, source: Source) -> Task:
        given, entries = self._overridden(self._given(source))
        warnings = [*given.get("guesses", ()), *relaxation_warnings(given, self.relax_integers)]
        batch = {
            name: to_dense(source.numbers(value, f"batch.{name}"), f"batch.{name}", ANSWER_COPIES)
            for name, value in self.batch or ()
            if value is not None
        }
        arrays = {
            name: source.numbers(given[name], name)
            for name in ("q", "P", "A")
            if given.get(name) is not None
        }
        # A batch that varies q need not state a shared one.
        if "q" not in arrays and "q" in batch and batch["q"].ndim == 2:
            arrays["q"] = np.zeros(batch["q"].shape[1])
        if "q" not in arrays or 0 in arrays["q"].shape:
            raise InvalidInput("q", "give one cost for each variable, or a `model` file")
        claim_program(max(arrays["q"].shape, default=1), height_of(arrays.get("A"), otherwise=0))
        q = to_vector(arrays["q"], "q")
        require_finite(q, "q")
        n = len(q)
        # The field adds to what a file says, but an override replaces that.
        maximises = given.get("maximize", given.get("maximise") or self.maximize)
        sense = -1.0 if maximises else 1.0
        A = Csr.of(checked_matrix(arrays["A"], "A", n)) if "A" in arrays else Csr.zero(0, n)

        def bound(name: str, length: int, of: str, none: float) -> Floats:
            if given.get(name) is None:
                return np.full(length, none)
            return checked_bound(source.bound(given[name], name, length, of, none), none)

        numbers = Numbers(
            checked_curvature(arrays.get("P"), n, sense),
            sense * q,
            sense * given.get("constant", self.constant),
            A,
            bound("lower", A.height, "rows in A", -np.inf),
            bound("upper", A.height, "rows in A", np.inf),
            bound("x_lower", n, "variables", -np.inf),
            bound("x_upper", n, "variables", np.inf),
        )
        names = ProgramNames(
            _fitting(given.get("row_names"), A.height), _fitting(given.get("variable_names"), n)
        )
        vectors = Vectors(numbers, sense, names)
        new: Json = {
            name: vectors.with_entries(numbers, name, own) for name, own in entries.items()
        }
        numbers = numbers._replace(**new)
        if self.batch is None:
            return relaxed(QuadraticInstance(numbers, sense, names, vectors, warnings), self.relax)
        if self.relax:
            raise InvalidInput("relax", "is for a single program; remove it, or the `batch`")
        task = Batch(numbers, sense, names, batch)
        task.warnings += warnings
        return task

    def _overridden(self, given: Json) -> tuple[Json, dict[str, Entries]]:
        """The fields with the overrides of whole ones, and the single entries that then follow."""
        given = dict(given)
        entries: dict[str, Entries] = {}
        for one in self.overrides:
            if one.at is not None and one.field in VECTORS:
                entries.setdefault(one.field, []).append((one.at, one.value))
            elif one.at is None and one.field in (*_ARRAYS, "constant", "maximize"):
                given[one.field] = checked_field(
                    type(self), {"type": self.type}, one.field, one.value
                )
                entries.pop(one.field, None)
            else:
                raise InvalidInput(one.field, "is no field or vector of this program")
        return given, entries

    def _given(self, source: Source) -> Json:
        """The program's fields, from the request or else from its `model` file."""
        given: Json = {name: getattr(self, name) for name in _ARRAYS}
        if self.model is None:
            return given
        if self.constant or any(value is not None for value in given.values()):
            raise InvalidInput("model", "holds the whole program; remove the other fields")
        if isinstance(self.model, InlineFile):
            return source.inline_program(self.model.text)
        given = source.program(self.model)
        if "terms" in given:
            raise InvalidInput("model", "is a program with cones; solve it as a composite")
        return given


def _fitting(names: list[str] | None, count: int) -> list[str] | None:
    """A file's names no longer apply once an override has changed the program's size."""
    return names if names and len(names) == count else None
