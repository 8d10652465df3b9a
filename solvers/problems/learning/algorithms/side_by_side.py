"""Run the algorithms of independent problems side by side, as one algorithm for their sum.

A classifier of many classes is such a sum, with one member for each class or pair of classes. An
estimate of the sum holds its members' arrays, each under the name `_index/name`.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from solvers.algorithms.admm.splitting import Hints, Splitting, State
from solvers.run.algorithm import Algorithm, Step, Steps, prefixed, unprefixed
from solvers.run.best import Best
from solvers.run.certificate import Estimate
from solvers.types import Arrays, Floats

_MEMBER_SHARE = 0.1
"""A member stops at this share of the tolerance, which leaves room for slower ones in the sum. The
share is a judgement."""


def joined(each: Sequence[Estimate]) -> Estimate:
    """Each member's objective goes among its arrays, so that a checkpoint keeps it."""
    arrays, witness = Arrays(), Arrays()
    for index, one in enumerate(each):
        own = one.arrays | {"objective": np.asarray(one.objective)}
        arrays |= prefixed(f"_{index}/", own)
        witness |= prefixed(f"_{index}/", one.witness)
    objective = sum(one.objective for one in each)
    bound = sum(one.bound for one in each)
    return Estimate(arrays, objective, bound, witness=witness)


def member_arrays(arrays: Arrays, index: int) -> Arrays:
    """One member's arrays, from those of a joined estimate."""
    return unprefixed(f"_{index}/", arrays)


def member_start(solution: Arrays, index: int, count: int) -> Arrays:
    """One member's start, from a solution whose arrays have a last axis for the `count` members."""
    stacked = {name: x for name, x in solution.items() if np.shape(x)[-1:] == (count,)}
    return {name: np.array(x[..., index]) for name, x in stacked.items()}


def best_of_each(bests: Sequence[Best]) -> Estimate:
    if any(best.candidate is None for best in bests):
        return Estimate({}, np.inf)
    return joined([best.claim() for best in bests])


class StackedSplitting(Splitting):
    """The members' vectors lie end to end, and share one τ. Every member has A = ±I and b = 0."""

    def __init__(self, members: Sequence[Splitting], bests: Sequence[Best], mixes: bool) -> None:
        """If it `mixes`, an estimate has each member's best answer so far, from any algorithm.
        Otherwise it has the latest iterate's."""
        self._bests = bests
        self._mixes = mixes
        ends = np.cumsum([0, *(member.size for member in members)]).tolist()
        self.size = ends[-1]
        self._pieces = [slice(*pair) for pair in pairwise(ends)]
        self._members = list(zip(members, self._pieces, strict=True))
        each = [member.hints for member in members]
        self.hints = Hints(
            penalty=float(np.median([hints.penalty for hints in each])),
            least_penalty_change=max(hints.least_penalty_change for hints in each),
            check_every=each[0].check_every,
        )

    def solve_u(self, target: Floats, tau: float) -> Floats:
        return np.concatenate([one.solve_u(target[piece], tau) for one, piece in self._members])

    def solve_v(self, target: Floats, tau: float) -> Floats:
        return np.concatenate([one.solve_v(target[piece], tau) for one, piece in self._members])

    def member_state(self, state: State, index: int) -> State:
        piece = self._pieces[index]
        return replace(state, Bv=state.Bv[piece], lam=state.lam[piece], Au=state.Au[piece])

    def estimate(self, state: State) -> Estimate:
        latest = []
        for index, (member, _) in enumerate(self._members):
            latest.append(member.estimate(self.member_state(state, index)))
            self._bests[index].offer(latest[-1])
        return best_of_each(self._bests) if self._mixes else joined(latest)

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        Bv, lam = [], []
        for index, (member, _) in enumerate(self._members):
            own_Bv, own_lam = member.warm(member_start(arrays, index, len(self._members)))
            Bv.append(own_Bv)
            lam.append(own_lam)
        return np.concatenate(Bv), np.concatenate(lam)


class SideBySide(Algorithm):
    """Its step is one step of each member's algorithm that has not yet ended."""

    def __init__(
        self, each: Sequence[Algorithm], bests: Sequence[Best], warm: Arrays, tolerance: float
    ) -> None:
        self.name = each[0].name
        self._each = each
        self._bests = bests
        self._warm = warm
        self._tolerance = tolerance * _MEMBER_SHARE

    def steps(self, best: Best) -> Steps:
        running = []
        for index, (algorithm, own) in enumerate(zip(self._each, self._bests, strict=True)):
            own.warm = member_start(self._warm, index, len(self._bests))
            running.append((algorithm.steps(own), own))
        while True:
            any_stepped = False
            still_running = []
            for steps, own in running:
                step = None if own.settled(self._tolerance) else next(steps, None)
                if step is None:
                    continue
                any_stepped = True
                if step.candidate:
                    own.offer(step.candidate)
                if not step.final:
                    still_running.append((steps, own))
            if not any_stepped:
                return "no class gains more"
            running = still_running
            yield Step(best_of_each(self._bests))
