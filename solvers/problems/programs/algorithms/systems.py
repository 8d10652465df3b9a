"""A program's KKT system, which its algorithms share, and how far its factor would fill in."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from solvers.linalg.csr import Csr
from solvers.problems.programs.algorithms.costs import factor_cost, matrix_free_cost
from solvers.problems.programs.algorithms.kkt import (
    Fill,
    SparseSystem,
    System,
    UnfactoredSystem,
    system_for,
)
from solvers.problems.programs.transforms.equilibration import Scaled
from solvers.run.task import Memo, remembered


@dataclass(frozen=True)
class Settings:
    """These are judgements, and `benchmarks.large` shows their effect."""

    small_size: int = 1000
    """Variables and rows together, up to which even a dense factor is cheap: it takes 4 MB."""
    corner_shares: tuple[float, ...] = (1 / 8, 1 / 4, 1 / 2)
    """Where a matrix fills in, ordering all of it can take longer than a matrix-free solve. So its
    leading corners, with these shares of its rows and columns, are ordered first."""
    least_corner_entries: int = 2 * 10**4
    """A corner that can be expected to have fewer entries shows too little, and is skipped."""
    side_task_iterations: int = 2000
    """The matrix-free iterations that a factor may cost if it only serves a side task, such as
    finding the origin or making a proof exact."""


SETTINGS = Settings()


class Systems:
    def __init__(self, memo: Memo, may_factor: bool) -> None:
        """The `memo` keeps each ordering, so that the programs of a batch share it."""
        self._memo = memo
        self._may_factor = may_factor

    def whole(self, p: Scaled) -> System:
        """The algorithms share its ordering, and each factors it anew."""
        # In a batch, the system differs if other variables have bounds, or if P's scale differs.
        scale_of_P = p.cost if p.P.values.size else 0
        key = p.bounded.tobytes(), scale_of_P
        return remembered(self._memo, "system", lambda: system_for(p), key)

    def fills(self, p: Scaled) -> Iterator[Fill]:
        """The fill of ever larger corners of the matrix, and last of all of it.

        A corner fills in no more than the whole, so a caller that finds one too dear can stop.
        """
        entries = len(p.A.values) + len(p.P.values)
        for share in SETTINGS.corner_shares:
            if share**2 * entries > SETTINGS.least_corner_entries:
                yield remembered(self._memo, f"corner {share}", partial(_corner_fill, p, share))
        yield self.whole(p).fill

    def is_cheap(self, p: Scaled) -> bool:
        """Whether a side task should use a factor."""
        if not self._may_factor:
            return False
        if is_small(p):
            return True
        most = SETTINGS.side_task_iterations * matrix_free_cost(p)
        return all(fill.fits and factor_cost(fill) <= most for fill in self.fills(p))

    def for_a_side_task(self, p: Scaled) -> System | UnfactoredSystem:
        return self.whole(p) if self.is_cheap(p) else UnfactoredSystem(p.P, p.A)


def is_small(p: Scaled) -> bool:
    return len(p.q) + _stated_rows(p) <= SETTINGS.small_size


def _stated_rows(p: Scaled) -> int:
    """How many rows there are apart from the bounds on x."""
    return len(p.lower) - len(p.bounded)


def _corner_fill(p: Scaled, share: float) -> Fill:
    m = int(share * _stated_rows(p))
    n = int(share * len(p.q)) + 1
    P = Csr.of(p.P.scipy()[:n, :n])
    A = Csr.of(p.A.scipy()[:m, :n])
    return SparseSystem(P, A, equal=np.zeros(m, dtype=bool)).fill
