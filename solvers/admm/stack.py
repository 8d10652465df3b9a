"""Independent splittings side by side in one loop. The objective is the sum of theirs."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from solvers.admm.best import Best
from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, Splitting, State
from solvers.types import Arrays, Floats


class Stack(Splitting):
    """Until `finish`, a member's arrays go by `_place/name`. Every member has A = ±I and b = 0."""

    def __init__(self, members: Sequence[Splitting]) -> None:
        super().__init__()
        first, self.members = members[0], members
        ends = np.cumsum([0, *(member.size for member in members)]).tolist()
        self._pieces, self.size = [slice(*pair) for pair in pairwise(ends)], ends[-1]
        self.warnings, self.details, self.parts = first.warnings, first.details, first.parts
        self.check_every, self.first_polish = first.check_every, first.first_polish

    @abstractmethod
    def merged(self, each: list[Arrays]) -> Arrays:
        """The solution, from the members' judged arrays."""

    def prepare(self, options: Options) -> None:
        for member in self.members:
            member.memo = self.memo
            member.prepare(options)
        self._options, self._best = options, [Best() for _ in self.members]
        self.details = self.members[0].details
        self.natural_penalty = float(np.median([one.natural_penalty for one in self.members]))
        self.first_polish = min(member.first_polish for member in self.members)
        self.inertia = max(member.inertia for member in self.members)

    def _each(self) -> Iterator[tuple[Splitting, slice]]:
        return zip(self.members, self._pieces, strict=True)

    def solve_u(self, target: Floats, tau: float) -> Floats:
        return np.concatenate([one.solve_u(target[piece], tau) for one, piece in self._each()])

    def solve_v(self, target: Floats, tau: float) -> Floats:
        return np.concatenate([one.solve_v(target[piece], tau) for one, piece in self._each()])

    def estimate(self, state: State) -> Candidate:
        latest = [one.estimate(_part(state, piece)) for one, piece in self._each()]
        for best, candidate in zip(self._best, latest, strict=True):
            best.offer(candidate)
        return self._best_of_each() if self._options.polishes else _joined(latest)

    def _best_of_each(self) -> Candidate:
        if any(best.candidate is None for best in self._best):
            return Candidate({}, np.inf)
        return _joined([best.claim() for best in self._best])

    def polish(self, state: State, effort: int) -> Iterator[Candidate | None]:
        goal = self._options.tolerance / 10
        for (member, piece), best in zip(self._each(), self._best, strict=True):
            for candidate in (
                () if best.settled(goal) else member.polish(_part(state, piece), effort)
            ):
                if candidate is not None:
                    best.offer(candidate)
                yield None
                if best.settled(goal):
                    break
        self.first_polish = min(member.first_polish for member in self.members)
        yield self._best_of_each()

    def judge(self, best: Candidate, goal: float) -> Candidate:
        rulings = []
        for at, (member, own) in enumerate(zip(self.members, self._best, strict=True)):
            arrays = _of_member(best.arrays, at)
            objective, witness = float(arrays.pop("objective")), _of_member(best.witness, at)
            rulings.append(member.judge(Candidate(arrays, objective, witness=witness), goal))
            if rulings[-1].objective - rulings[-1].bound > goal * abs(objective):
                own.bound = min(own.bound, rulings[-1].bound)
        warnings = dict.fromkeys(text for ruling in rulings for text in ruling.warnings)
        return replace(_joined(rulings), warnings=list(warnings))

    def finish(self, best: Candidate) -> Candidate:
        each = [_of_member(best.arrays, at) for at in range(len(self.members))]
        return replace(best, arrays=self.merged(each))

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = self.members[0].warm_shapes()
        return {name: (*shape, len(self.members)) for name, shape in shapes.items()}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        count = len(self.members)
        stacked = {name: x for name, x in arrays.items() if np.shape(x)[-1:] == (count,)}
        starts = [
            member.warm({name: np.array(x[..., at]) for name, x in stacked.items()})
            for at, member in enumerate(self.members)
        ]
        Bv, lam = (np.concatenate(side) for side in zip(*starts, strict=True))
        return Bv, lam


def side_by_side(each: Sequence[Arrays], *names: str) -> Arrays:
    return {name: np.stack([arrays[name] for arrays in each], axis=-1) for name in names}


def _part(state: State, piece: slice) -> State:
    return replace(state, Bv=state.Bv[piece], lam=state.lam[piece], Au=state.Au[piece])


def _of_member(arrays: Arrays, at: int) -> Arrays:
    prefix = f"_{at}/"
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


def _joined(each: Sequence[Candidate]) -> Candidate:
    arrays, witness = Arrays(), Arrays()
    for at, one in enumerate(each):
        own = one.arrays | {"objective": np.asarray(one.objective)}
        arrays |= {f"_{at}/{name}": x for name, x in own.items()}
        witness |= {f"_{at}/{name}": x for name, x in one.witness.items()}
    objective, bound = sum(one.objective for one in each), sum(one.bound for one in each)
    return Candidate(arrays, objective, bound, witness=witness)
