"""Cut a proof down until none of its members can be spared.

The *members* of a proof of infeasibility are constraints, and those of a ray are variables. The
search first guesses a few members that are enough. A deletion filter (Chinneck, 2008) then tries to
do without each. Every proof on the way is the certified verdict on a part of the program, so the
search may end at any point.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from solvers.types import Arrays, Floats, Mask


class NoProof(Enum):
    IMPOSSIBLE = auto()
    """A certificate shows that no proof can be made of the members that were tried."""
    UNDECIDED = auto()


class Reduced(NamedTuple):
    proof: Arrays
    is_minimal: bool


class ProofSearch(ABC):
    @property
    @abstractmethod
    def is_spent(self) -> bool:
        """Whether it may make no more solves."""

    @abstractmethod
    def weights(self, proof: Arrays) -> Floats:
        """How much the proof rests on each possible member. It is zero for those not in it."""

    @abstractmethod
    def guesses(self, proof: Arrays) -> Iterator[Arrays]:
        """Arrays that are probably a proof too, with fewer of its members."""

    @abstractmethod
    def proof_among(self, members: Mask) -> Arrays | NoProof: ...

    def proof_near(self, guess: Arrays) -> Arrays | NoProof:
        return self.proof_among(self.weights(guess) > 0)

    def is_plainly_minimal(self, proof: Arrays) -> bool:
        """Whether the proof can be seen to be minimal without any solve."""
        return bool(np.count_nonzero(self.weights(proof)) == 1)


def reduced(search: ProofSearch, proof: Arrays) -> Reduced:
    while not search.is_plainly_minimal(proof):
        smaller = _guessed(search, proof)
        if smaller is None:
            return _filtered(search, proof)
        proof = smaller
    return Reduced(proof, True)


def _guessed(search: ProofSearch, proof: Arrays) -> Arrays | None:
    """A proof with fewer members, if one of the search's guesses gives one."""
    count = np.count_nonzero(search.weights(proof))
    for guess in search.guesses(proof):
        if 0 < np.count_nonzero(search.weights(guess)) < count:
            smaller = search.proof_near(guess)
            if not isinstance(smaller, NoProof):
                return smaller
    return None


def _filtered(search: ProofSearch, proof: Arrays) -> Reduced:
    """The lightest members are left out several at a time. Their number is doubled after a success
    and halved after a failure, so that many needless ones take few solves."""
    weights = search.weights(proof)
    is_tried = np.zeros(len(weights), dtype=bool)
    is_undecided = np.zeros(len(weights), dtype=bool)
    at_once = len(weights)
    while True:
        members = weights > 0
        untried = np.flatnonzero(members & ~is_tried)
        if not untried.size:
            return Reduced(proof, not (members & is_undecided).any())
        if search.is_spent:
            return Reduced(proof, False)

        at_once = max(min(at_once, len(untried) // 2), 1)
        left_out = untried[np.argsort(weights[untried], kind="stable")[:at_once]]
        members[left_out] = False
        outcome = search.proof_among(members)
        if not isinstance(outcome, NoProof):
            proof = outcome
            if search.is_plainly_minimal(proof):
                return Reduced(proof, True)
            weights = search.weights(proof)
            at_once *= 2
        elif at_once > 1:
            at_once //= 2
        else:
            is_tried[left_out] = True
            is_undecided[left_out] = outcome is NoProof.UNDECIDED


def unequal(count: int) -> Floats:
    """Factors between 1 and 2 by which to perturb an auxiliary program's costs. That breaks ties,
    so its optimum is a vertex and not the middle of a face. They are the same in every run."""
    return 1 + np.random.default_rng(0).random(count)
