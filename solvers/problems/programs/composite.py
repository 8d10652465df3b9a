"""A quadratic plus any number of terms, each a function of Ax − b."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from solvers.errors import InvalidInput
from solvers.inputs.allowance import claim
from solvers.inputs.arrays import require_finite, to_vector
from solvers.inputs.fields import Array, StoredArray
from solvers.inputs.source import Source
from solvers.linalg.csr import Csr
from solvers.problems.base import Problem
from solvers.problems.programs.instance import claim_program
from solvers.problems.programs.model.checks import (
    checked_bound,
    checked_curvature,
    checked_matrix,
    height_of,
)
from solvers.problems.programs.model.names import NamedTerm, ProgramNames
from solvers.problems.programs.model.program import Numbers, Program
from solvers.problems.programs.model.terms import cones, penalties
from solvers.problems.programs.model.terms.base import Function, Term
from solvers.problems.programs.named_instance import NamedInstance
from solvers.problems.programs.overrides import TERM_PREFIX, Entries, Override, Places, with_entries
from solvers.problems.programs.relaxation.costs import Relax
from solvers.problems.programs.relaxation.repair import relaxed
from solvers.problems.programs.stated import checked_field, relaxation_warnings
from solvers.problems.programs.transforms.shift import moved
from solvers.run.certificate import Certificate
from solvers.run.task import Task
from solvers.types import NOTHING, Arrays, Floats, Json, Matrix

FUNCTIONS: dict[str, type[Function]] = {
    "sum_squares": penalties.SumSquares,
    "l1": penalties.Piecewise,
    "linf": penalties.Linf,
    "l2": penalties.L2,
    "huber": penalties.Huber,
    "quantile": penalties.Quantile,
    "hinge": penalties.Hinge,
    "logistic": penalties.Logistic,
    "nuclear": penalties.Nuclear,
    "second_order_cone": cones.SecondOrder,
    "exponential_cone": cones.Exponential,
    "power_cone": cones.Power,
    "psd_cone": cones.Semidefinite,
}
_LINEAR = {"zero": (0.0, 0.0), "nonnegative": (0.0, np.inf), "box": (-np.inf, np.inf)}
"""The bounds on r of the terms that become a program's own linear constraints."""
_COMMON = "function", "A", "b", "weight", "name"
"""The fields that every term may have."""
_MOST_VARIABLES = 10**8
"""A sparse matrix or a `shape` can claim any width. At this one, a single vector takes 800 MB."""
_BYTES_PER_NONZERO = 24
"""A value and an index, once in the term's own rows and again in the program's."""


class Composite(Problem):
    """Your own convex model: a quadratic plus norms, losses, linear constraints and cones."""

    type: Literal["composite"]
    model: StoredArray | None = None
    """An uploaded CBF or SDPA file, in place of the arrays."""
    terms: Annotated[list[Term], Field(max_length=100_000)] = []
    q: Array | None = None
    P: Array | None = None
    """Symmetric and positive semidefinite."""
    constant: Annotated[float, Field(ge=-1e100, le=1e100)] = 0.0
    relax_integers: bool = False
    """Solve the continuous relaxation of a `model` that has integer variables."""
    relax: Relax = False
    """Let constraints be missed: all of them, or those that have a cost here, by name or position.
    The sum of the misses times their costs is made least, and then the objective."""
    overrides: list[Override] = []
    """Changes to single terms or costs, or to a `model`, in order. A rerun's are kept here."""

    formula = "½xᵀPx + qᵀx + constant + Σ weight · f(Ax − b)"
    example = {
        "q": [-0.05, -0.08, -0.12],
        "terms": [
            {"name": "budget", "function": "zero", "A": [[1, 1, 1]], "b": [1]},
            {"name": "long only", "function": "nonnegative"},
            {
                "name": "risk",
                "function": "second_order_cone",
                "A": [[0, 0, 0], [0.05, 0, 0], [0, 0.15, 0.05], [0, 0, 0.3]],
                "b": [-0.12, 0, 0, 0],
            },
            {"name": "trading", "function": "l1", "b": [0.5, 0.3, 0.2], "weight": 0.005},
        ],
    }

    def build(self, source: Source) -> Task:
        given, costs = self._overridden(self._given(source))
        warnings = relaxation_warnings(given, self.relax_integers)
        terms: list[Term] = given["terms"]
        _require_distinct_names(terms)
        arrays = {
            name: source.numbers(given[name], name)
            for name in ("q", "P")
            if given.get(name) is not None
        }
        matrices: list[Matrix | None] = []
        for index, term in enumerate(terms):
            with _naming(index, term):
                matrices.append(None if term.A is None else _term_matrix(term.A, source))
        n = _variables(arrays, terms, matrices, source)
        claim_program(n, sum(height_of(matrix, otherwise=n) for matrix in matrices))
        q = to_vector(arrays.get("q", np.zeros(n)), "q", n, "variables")
        require_finite(q, "q")
        if costs:
            q = with_entries(q, "q", costs, Places(None, n, "variable"), sense=1.0)

        blocks: list[_Block] = []
        for index, (term, matrix) in enumerate(zip(terms, matrices, strict=True)):
            with _naming(index, term):
                A = Csr.identity(n) if matrix is None else Csr.of(checked_matrix(matrix, "A", n))
                first_row = blocks[-1].rows.stop if blocks else 0
                blocks.append(_block(term, A, first_row, source))

        sense = -1.0 if given.get("maximise") else 1.0
        numbers = Numbers(
            checked_curvature(arrays.get("P"), n),  # It is a cost, whichever the sense.
            sense * q,
            sense * given["constant"],
            Csr.stacked([Csr.zero(0, n), *(block.A for block in blocks)]),
            np.concatenate([NOTHING, *(block.lower for block in blocks)]),
            np.concatenate([NOTHING, *(block.upper for block in blocks)]),
            np.full(n, -np.inf),
            np.full(n, np.inf),
        )
        functions = tuple((block.rows, block.function) for block in blocks if block.function)
        named = [NamedTerm(term.name, one.rows) for term, one in zip(terms, blocks, strict=True)]
        instance = CompositeInstance(Program(numbers, functions), sense, ProgramNames(terms=named))
        instance.named = {
            term.name: (term, block.rows)
            for term, block in zip(terms, blocks, strict=True)
            if term.name is not None
        }
        instance.warnings += warnings
        return relaxed(instance, self.relax)

    def _overridden(self, given: Json) -> tuple[Json, Entries]:
        """The fields with their overrides, and the single costs that then follow."""
        given = given | {"terms": list(given["terms"])}
        costs: Entries = []
        for one in self.overrides:
            if one.at is None and one.field in ("q", "P", "constant", "terms"):
                given[one.field] = checked_field(
                    type(self), {"type": self.type}, one.field, one.value
                )
                if one.field == "q":
                    costs = []
            elif one.at is not None and one.field == "q":
                costs.append((one.at, one.value))
            elif one.at is not None and one.field.startswith(TERM_PREFIX):
                _change_term(given["terms"], one.at, one.field.removeprefix(TERM_PREFIX), one.value)
            else:
                raise InvalidInput(one.field, "is no field or vector of this program")
        return given, costs

    def _given(self, source: Source) -> Json:
        """The program's fields, from the request or else from its `model` file."""
        if self.model is None:
            return dict(self)
        if self.terms or self.constant or self.q is not None or self.P is not None:
            raise InvalidInput("model", "holds the whole program; remove the other fields")
        given = source.program(self.model)
        if "terms" not in given:
            raise InvalidInput("model", "is no CBF or SDPA file; solve it as a quadratic_program")
        return given


def _change_term(terms: list[Term], at: str, field: str, value: Any) -> None:
    index = Places([term.name for term in terms], len(terms), "term").position(at, "terms")
    term = terms[index]
    with _naming(index, term):
        if field == "name":
            raise InvalidInput(field, "cannot be changed, as later changes find the term by it")
        checked = checked_field(Term, {"function": term.function}, field, value)
    terms[index] = term.model_copy(update={field: checked})


def _require_distinct_names(terms: list[Term]) -> None:
    counts = Counter(term.name for term in terms if term.name is not None)
    for name, count in counts.items():
        if count > 1:
            raise InvalidInput("terms", f"term {name!r} occurs twice; give each its own name")


@contextmanager
def _naming(index: int, term: Term) -> Iterator[None]:
    """Makes an error in one of a term's fields say which term that is."""
    try:
        yield
    except InvalidInput as error:
        called = term.function if term.name is None else repr(term.name)
        raise InvalidInput(
            f"terms.{index}.{error.field}", f"{error.reason} (in the term {called})"
        ) from None


def _term_matrix(value: Any, source: Source) -> Matrix:
    """Any number of terms may name one stored matrix, and the program has a copy for each."""
    matrix = source.numbers(value, "A")
    if isinstance(value, StoredArray):
        nonzeros = np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz
        claim("A", _BYTES_PER_NONZERO * int(nonzeros))
    return matrix


def _variables(
    arrays: dict[str, Matrix], terms: list[Term], matrices: list[Matrix | None], source: Source
) -> int:
    """How many variables there are, from the first field that shows it."""
    counts = []
    if "q" in arrays:
        counts.append(len(to_vector(arrays["q"], "q")))
    for matrix in (arrays.get("P"), *matrices):
        if matrix is not None and matrix.ndim == 2:
            counts.append(matrix.shape[1])
    if not counts:  # Every A is then the identity, so a term has a row for each variable.
        for term in terms:
            if term.shape:
                counts.append(term.shape[0] * term.shape[1])
            for field in (term.b, term.lower, term.upper):
                if not isinstance(field, int | float | str | None):
                    counts.append(len(to_vector(source.numbers(field, "terms"), "terms")))
    if not counts or not counts[0]:
        raise InvalidInput("q", "nothing shows how many variables there are; give q, P or an A")
    if counts[0] > _MOST_VARIABLES:
        raise InvalidInput(
            "terms", f"have {counts[0]:,} variables, and the limit is {_MOST_VARIABLES:,}"
        )
    return counts[0]


class _Block(NamedTuple):
    """One term's rows of the program."""

    rows: slice
    A: Csr
    lower: Floats
    upper: Floats
    function: Function | None
    """None if the bounds state all that the term does."""


def _block(term: Term, A: Csr, first_row: int, source: Source) -> _Block:
    _refuse_foreign_fields(term)
    count = A.height
    if not count:
        raise InvalidInput("A", "has no rows")
    rows = slice(first_row, first_row + count)
    b = source.bound(0.0 if term.b is None else term.b, "b", count, "rows in A", np.nan)
    require_finite(b, "b")

    if term.function in _LINEAR:
        default_lower, default_upper = _LINEAR[term.function]
        lower = source.bound(term.lower, "lower", count, "rows in A", default_lower)
        upper = source.bound(term.upper, "upper", count, "rows in A", default_upper)
        lower, upper = checked_bound(lower, -np.inf), checked_bound(upper, np.inf)
        return _Block(rows, A, b + lower, b + upper, None)
    function = FUNCTIONS[term.function](term, count)
    if term.weight or function.constrains:
        return _Block(rows, A, b, b, function)
    # A penalty of weight zero leaves its rows free.
    return _Block(rows, A, np.full(count, -np.inf), np.full(count, np.inf), None)


def _refuse_foreign_fields(term: Term) -> None:
    allowed: tuple[str, ...] = _COMMON
    if term.function in FUNCTIONS:
        allowed += FUNCTIONS[term.function].fields
    elif term.function == "box":
        allowed += ("lower", "upper")
    for name, value in term:
        if value is not None and name not in allowed:
            raise InvalidInput(name, f"is no field of {term.function}")


class CompositeInstance(NamedInstance):
    """A composite program has no bounds on x, so its results have no z."""

    named: dict[str, tuple[Term, slice]]
    """Each term that has a name, with its rows."""

    def with_program(self, program: Program) -> "CompositeInstance":
        other = CompositeInstance(program, self._sense, self.names, self._convexity)
        other.named = self.named
        return other

    def finish(self, best: Certificate) -> Certificate:
        arrays = {name: x for name, x in best.arrays.items() if name != "z"}
        if best.verdict:
            return replace(best, arrays=arrays)
        self.details = {"terms": self._report(arrays["x"])}
        return replace(super().finish(best), arrays=arrays)

    def _report(self, x: Floats) -> Json:
        """For each named term, its violation if it is a constraint, and otherwise its value."""
        from_x = moved(self.program.numbers, x)
        functions = {rows.start: function for rows, function in self.program.terms}
        report = {}
        for name, (term, rows) in self.named.items():
            r = -from_x.lower[rows]
            function = functions.get(rows.start)
            if term.function in _LINEAR:
                outside = np.maximum(from_x.lower[rows], -from_x.upper[rows])
                # Adding zero turns −0 into 0.
                report[name] = {"violation": max(float(outside.max()), 0.0) + 0.0}
            elif function is None:  # Its weight is zero.
                report[name] = {"value": 0.0}
            elif function.constrains:
                report[name] = {"violation": float(np.abs(r - function.nearest(r)).max())}
            else:
                report[name] = {"value": function.value(r)}
        return report

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"x": self.program.numbers.q.shape, "y": self.program.numbers.lower.shape}

    def minimising(self, arrays: Arrays) -> Arrays:
        return arrays | {"z": 0 * arrays["x"]}
