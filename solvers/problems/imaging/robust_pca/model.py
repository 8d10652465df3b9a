"""Principal component pursuit (Candès, Li, Ma and Wright, 2011), and with noise its stable form
(Zhou, Li, Wright, Candès and Ma, 2010).

    min ‖L‖_* + weight‖S‖₁,  with L + S = matrix on the observed entries.

With noise, L + S need only come near the matrix, at a cost of ‖matrix − L − S‖²/2μ.
"""

from dataclasses import dataclass, replace

import numpy as np

from solvers.inputs.arrays import observed
from solvers.types import Floats, Indices

_MARGIN = 1.1
"""μ over the largest singular value that the noise is expected to have. With μ above that value,
no part of the noise goes into L. The margin is a judgement."""


@dataclass(frozen=True)
class RobustPcaModel:
    stated: Floats
    """The matrix or its frames, with NaN where nothing is observed."""
    entries: Floats
    """The same, flat, and with zero where nothing is observed."""
    missing: Indices
    """Those places in `entries`."""
    weight: float
    mu: float = 0.0
    """Zero if there is no noise."""

    @classmethod
    def of(cls, stated: Floats, weight: float | None) -> "RobustPcaModel":
        entries = stated.ravel()
        missing = np.zeros(0, dtype=np.intp)
        if not observed(stated, "matrix"):
            missing = np.flatnonzero(np.isnan(stated))
            entries = np.nan_to_num(entries)
        longer_side = max(len(stated), stated[0].size)
        return cls(stated, entries, missing, weight or longer_side**-0.5)

    @property
    def shape(self) -> tuple[int, int]:
        """Each frame is one row."""
        return len(self.stated), self.stated[0].size

    def with_noise(self, deviation: float) -> "RobustPcaModel":
        """An m × n matrix of such noise has a largest singular value of deviation·(√m + √n)."""
        share_observed = 1 - self.missing.size / self.entries.size
        sides = float(np.sqrt(self.shape).sum())
        return replace(self, mu=_MARGIN * deviation * sides * share_observed**0.5)
