"""Check an MPS file's lines. HiGHS reads what it can of a wrong one, and guesses the rest."""

import re
from pathlib import Path

from worker.datasets.readers.reading import Reading, refusal

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|(?i:inf|infinity))")
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SECTIONS = (
    "NAME",
    "OBJSENSE",
    "OBJNAME",
    "ROWS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    *_QUADRATIC,
    "ENDATA",
)
_SENSES = {"MAX": True, "MAXIMIZE": True, "MIN": False, "MINIMIZE": False}
_VALUELESS_BOUNDS = ("FR", "MI", "PL", "BV")
_FIXED_FIELDS = (1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)


class _Names:
    """Reads the data lines, and knows the rows and columns that they have declared."""

    def __init__(self) -> None:
        self.rows, self.columns = set[str](), set[str]()
        self.with_lower_bound = set[str]()

    def fields(self, section: str, line: str) -> list[str] | None:
        """Split at spaces or, for names that have spaces in them, at the fixed columns."""
        fixed = [field for a, b in _FIXED_FIELDS if (field := line[a:b].strip())]
        splits = [line.split()]
        if "".join(line.split()) == "".join("".join(fixed).split()):
            splits.append(fixed)
        return next((fields for fields in splits if self._accept(section, fields)), None)

    def uncommented(self, section: str, line: str) -> str:
        """A $ that begins a field begins a comment, unless it is part of a name."""
        for mark in re.finditer(r"(^|\s)\$(\S*)", line):
            word, before = f"${mark[2]}", line[: mark.start()].split()
            declares = mark[2] and len(before) == {"ROWS": 1, "COLUMNS": 0}.get(section)
            if not (word in self.rows or word in self.columns or declares):
                return line[: mark.start()] + "\n"
        return line

    def _accept(self, section: str, fields: list[str]) -> bool:
        if section == "ROWS" and len(fields) == 2 and fields[0] in tuple("NELG"):
            self.rows.add(fields[1])
            return True
        if section == "COLUMNS" and len(fields) % 2 and _are_pairs(fields[1:], self.rows):
            self.columns.add(fields[0])
            return True
        if section == "COLUMNS":
            return len(fields) == 3 and fields[1] == "'MARKER'"
        if section in ("RHS", "RANGES"):
            return _are_pairs(fields[len(fields) % 2 :], self.rows)
        if section == "BOUNDS":
            valued = len(fields) in (3, 4) and _are_pairs(fields[-2:], self.columns)
            bare = fields[0] in _VALUELESS_BOUNDS and len(fields) in (2, 3)
            sound = valued or (bare and fields[-1] in self.columns)
            if sound and fields[0] not in ("UP", "PL"):
                self.with_lower_bound.add(fields[-2 if valued else -1])
            return sound
        return (
            section in _QUADRATIC
            and fields[0] in self.columns
            and _are_pairs(fields[1:], self.columns)
        )


def _are_pairs(fields: list[str], names: set[str]) -> bool:
    known = len(fields) in (2, 4) and names.issuperset(fields[::2])
    return known and all(map(_NUMBER.fullmatch, fields[1::2]))


class _Sets:
    """Of several RHS, RANGES or BOUNDS sets, the first counts."""

    def __init__(self, reading: Reading) -> None:
        self._reading, self._names = reading, dict[str, list[str]]()

    def counts(self, section: str, fields: list[str], columns: set[str]) -> bool:
        if section in ("RHS", "RANGES") and len(fields) % 2:
            name = fields[0]
        elif section == "BOUNDS" and len(fields) > 2 and fields[2] in columns:
            name = fields[1]
        else:
            return True
        names = self._names.setdefault(section, [name])
        if name not in names:
            names.append(name)
            self._reading.tell(
                None, f"Used the first {section} set, {names[0]!r}, and not {name!r}"
            )
        return name == names[0]


def checked_copy(path: Path, reading: Reading) -> tuple[Path, bool, set[str]]:
    """A copy with only what HiGHS reads rightly in both layouts; whether to maximise; and the
    variables whose lower bound is stated."""
    copy, names, sets = path.with_name("model.mps"), _Names(), _Sets(reading)
    section, maximise, objective, spare = "", False, None, list[str]()
    with path.open(encoding="utf-8") as source, copy.open("w", encoding="utf-8") as target:
        for number, whole in enumerate(source, 1):
            line = whole if "$" not in whole else names.uncommented(section, whole)
            words = line.upper().split()
            if not section and line.upper().startswith("*SENSE:MAX"):  # as PuLP writes it
                maximise = True
            if not words or line.startswith("*") or section == "ENDATA":
                continue
            opens = (
                not line[0].isspace() and words[0] in _SECTIONS and (len(words) < 3 or not section)
            )
            section = words[0] if opens else section
            if section == "OBJSENSE" and (words == [section] or words[-1] in _SENSES):
                maximise = _SENSES.get(words[-1], False)
                continue
            if section == "OBJNAME":
                objective = None if words == [section] else line.split()[-1]
                continue
            bounded = names.with_lower_bound.intersection(line.split())
            fields = None if opens else names.fields(section, line)
            if section == "OBJSENSE" or not (opens or fields):
                raise refusal(
                    f"line {number}, {line.strip()[:60]!r}, is not understood in "
                    f"{section or 'MPS'}: look for an undeclared name, a malformed number "
                    "or an unsupported section"
                )
            if fields and not sets.counts(section, fields, names.columns):
                names.with_lower_bound -= set(fields) - bounded
            elif (
                fields
                and section == "ROWS"
                and fields[0] == "N"
                and objective not in (None, fields[1])
            ):
                spare.append(line)  # HiGHS takes the first free row for the objective
            else:
                target.writelines([*spare, line] if opens else [line])
                spare = [] if opens else spare
    if section != "ENDATA":
        raise refusal("it does not end with ENDATA, so it may be cut short")
    if objective is not None and objective not in names.rows:
        raise refusal(f"OBJNAME names {objective[:60]!r}, which is not a row")
    return copy, maximise, names.with_lower_bound
