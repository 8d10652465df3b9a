"""The programs that a relaxation solves, and its changes in the user's terms."""

import numpy as np
from scipy import sparse

from solvers.linalg.vectors import largest
from solvers.problems.programs.explanation.deletion import unequal
from solvers.problems.programs.model.names import ProgramNames
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.relaxation.balance import balanced_costs
from solvers.problems.programs.relaxation.costs import Costs
from solvers.problems.programs.transforms.elastic import (
    CONE,
    LOWER,
    UPPER,
    misses_of,
    with_bounds_as_rows,
    with_misses,
    with_rows,
)
from solvers.problems.programs.transforms.restriction import freed, without_objective
from solvers.types import Arrays, Floats, Json, Mask

_SIDES = {LOWER: "lower", UPPER: "upper", CONE: None}
_DEAR = 1e-2
"""A miss whose reduced cost is over this share of its cost is zero in every least total. It is a
judgement, far above the error of a solve."""
_NOISE = 1e-10
"""A multiplier below this share of the largest is rounding error. It is a judgement: noise was seen
up to 1e-16, and a true multiplier that is dropped shows in the next solve's total."""


class ElasticPrograms:
    def __init__(self, stated: Program, costs: Costs) -> None:
        self._stated = stated
        self._movable_rows = costs.rows > 0
        self._movable_variables = costs.variables > 0
        self._height = len(costs.rows)

        # Every bound that may move gets a row, and two bounds that cross get one each.
        program = with_bounds_as_rows(stated, self._movable_variables)
        origins = np.append(np.arange(self._height), self._height + np.flatnonzero(costs.variables))
        p = program.numbers
        is_crossed = p.lower > p.upper
        crossed = np.flatnonzero(is_crossed)
        program = Program(p._replace(upper=np.where(is_crossed, np.inf, p.upper)), program.terms)
        no_bound = np.full(len(crossed), -np.inf)
        self._program = with_rows(program, p.A.scipy()[crossed], no_bound, p.upper[crossed])
        self._origins = np.append(origins, origins[crossed])
        """Each row's number among the stated rows and then the variables."""

        row_costs = np.append(costs.rows, costs.variables)[self._origins]
        self._misses = misses_of(self._program, row_costs > 0)
        self.costs = row_costs[self._misses.rows]
        """The cost of each miss. The caller may replace them by the `balanced_costs`."""

    def least_total(self) -> Program:
        """The first priority: the sum of the misses times their costs."""
        return with_misses(without_objective(self._program), self._misses.shifts, self.costs)

    def without_noise(self, least: Arrays) -> Arrays:
        """A solution of `least_total`, with zero for each multiplier that is rounding error."""
        A = self._program.numbers.A
        y = least["y"].copy()
        weights = np.abs(y[: A.height]) * A.row_sums
        noise = _NOISE * largest(weights)
        is_noise = (weights <= noise) & (np.abs(y[: A.height]) <= _NOISE * largest(y))
        y[: A.height][is_noise] = 0.0
        floors = np.append(np.full(A.width, noise), _NOISE * self.costs)
        return least | {"y": y, "z": np.where(np.abs(least["z"]) > floors, least["z"], 0.0)}

    def may_miss(self, least: Arrays) -> Mask:
        """The misses that some least total may have, by the reduced costs of this solution."""
        reduced = self.costs + least["y"][: len(self._origins)] @ self._misses.shifts
        return np.asarray(reduced < _DEAR * self.costs)

    def balanced_costs(self, least: Arrays) -> Floats | None:
        amounts, y = self.misses_in(least["x"]), least["y"][: len(self._origins)]
        constraints = without_objective(self._program)
        return balanced_costs(
            constraints, self._misses, self.costs, amounts, y, self.may_miss(least)
        )

    def within_total(self, allowed: Mask, total: float) -> Program:
        """The second priority: the objective, where only these misses may add up to the total."""
        program = self._with_objective(allowed)
        row = np.append(np.zeros(len(self._stated.numbers.q)), self.costs[allowed])
        return with_rows(
            program, sparse.csr_array(row[None, :]), np.array([-np.inf]), np.array([total])
        )

    def optimal_face(self, least: Arrays) -> Program:
        """The second priority without terms, given the first's multipliers. Whatever has one is
        held at its bound, which leaves exactly the points that have the least total."""
        p = self._with_objective(np.ones(len(self.costs), dtype=bool)).numbers
        y, z = least["y"], least["z"]
        on_face = p._replace(
            lower=np.where(y > 0, p.upper, p.lower),
            upper=np.where(y < 0, p.lower, p.upper),
            x_lower=np.where(z > 0, p.x_upper, p.x_lower),
            x_upper=np.where(z < 0, p.x_lower, p.x_upper),
        )
        return Program(on_face)

    def _with_objective(self, allowed: Mask) -> Program:
        costs = self.costs[allowed]
        if self._stated.is_feasibility_problem:
            # With no objective to choose between ties, unequal costs choose one with few changes.
            tie_breaking_costs = unequal(len(costs)) * costs
        else:
            tie_breaking_costs = np.zeros(len(costs))
        return with_misses(self._program, self._misses.only(allowed).shifts, tie_breaking_costs)

    def misses_in(self, x: Floats) -> Floats:
        """The amounts of the misses in an elastic program's x."""
        return np.maximum(x[len(self._stated.numbers.q) :], 0.0)

    def stated_point(self, arrays: Arrays) -> Arrays:
        """An elastic program's x, y and z, as those of the stated one with its bounds moved."""
        n, m = len(self._stated.numbers.q), self._height
        multipliers = np.bincount(self._origins, arrays["y"][: len(self._origins)], m + n)
        return {"x": arrays["x"][:n], "y": multipliers[:m], "z": multipliers[m:] + arrays["z"][:n]}

    def changed(self, amounts: Floats) -> Program:
        """The stated program, with its constraints moved by these misses."""
        p, misses, m = self._stated.numbers, self._misses, self._height

        def shifts(but: int) -> Floats:
            by_row = misses.shifts @ np.where(misses.sides == but, 0.0, amounts)
            return np.bincount(self._origins, by_row, m + len(p.q)).astype(float)

        # A cone's b is in both its lower and its upper bound.
        lower = np.append(p.lower, p.x_lower) - shifts(but=UPPER)
        upper = np.append(p.upper, p.x_upper) - shifts(but=LOWER)
        numbers = p._replace(lower=lower[:m], upper=upper[:m], x_lower=lower[m:], x_upper=upper[m:])
        return Program(numbers, self._stated.terms)

    def immovable(self) -> Program:
        """The stated program, without the constraints that may move."""
        return freed(self._stated, self._movable_rows, self._movable_variables)

    def relaxations(self, amounts: Floats, names: ProgramNames) -> list[Json]:
        """As a result lists them, in the order of the constraints."""
        origins = self._origins[self._misses.rows]
        used = np.flatnonzero(amounts)
        relaxations = []
        for miss in used[np.argsort(origins[used], kind="stable")]:
            side = _SIDES[self._misses.sides[miss]]
            member = self._member(int(origins[miss]), names)
            relaxations.append(member | {"side": side, "amount": float(amounts[miss])})
        return relaxations

    def _member(self, origin: int, names: ProgramNames) -> Json:
        if origin >= self._height:
            return {"kind": "variable"} | names.variable(origin - self._height)
        if self._stated.linear[origin]:
            return {"kind": "row"} | names.row(origin)
        index = names.term_of(origin)
        member = {"kind": "term"} | names.term(index)
        rows = names.terms[index].rows
        heads = next(cone.groups.heads for own, cone in self._stated.cones if own == rows)
        if len(heads) > 1:
            member["cone"] = int(heads.searchsorted(origin - rows.start))
        return member


def off_the_face(answer: Arrays, least: Arrays) -> Arrays:
    """An answer on the optimal face, with multipliers that hold without it.

    A constraint that the face holds at its bound may have a multiplier of either sign. The least
    multiple of the first priority's multipliers is added that gives each its own sign again.
    """
    own = np.append(answer["y"], answer["z"])
    first = np.append(least["y"], least["z"])
    multiple = np.max(-own[first != 0] / first[first != 0], initial=0.0)
    total = own + multiple * first
    total[np.abs(total) <= _NOISE * np.abs(own)] = 0.0
    y, z = np.split(total, [len(answer["y"])])
    return answer | {"y": y, "z": z}
