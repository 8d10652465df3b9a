"""A few steps beyond the tolerance, for a small problem.

A gap of 1e-6 can leave coefficients off by its square root, 1e-3. The last steps of an exact
algorithm gain many digits each, so the certificate waits for them.
"""

from solvers.run.best import EXACT_GAP
from solvers.run.certifier import Certifier
from solvers.run.options import Options

_COUNT = 3
"""Newton's method doubles the digits at each step, so three take 1e-3 to rounding error."""
_LOOSEST_TOLERANCE = 1e-6
"""The default. Whoever loosens it has asked for speed."""
_LARGEST_BYTES = 3 * 10**7
"""On a larger problem the steps would take long enough to be noticed. It is a judgement."""


class ExtraSteps:
    def __init__(self, certifier: Certifier, options: Options, size: int, allowed: bool) -> None:
        """`size` is the problem's estimate of its memory, in bytes."""
        self._certifier = certifier
        self._tolerance = options.tolerance
        wanted = options.polishes and options.tolerance <= _LOOSEST_TOLERANCE
        self._left = _COUNT if allowed and wanted and size < _LARGEST_BYTES else 0

    @property
    def are_due(self) -> bool:
        """Whether the estimates meet the tolerance, and the certificate should wait for more."""
        certifier = self._certifier
        if self._left <= 0 or not certifier.has_new_answer or certifier.settled:
            return False
        return EXACT_GAP < certifier.estimated.gap <= self._tolerance

    def use_one(self) -> None:
        self._left -= 1

    def forgo(self) -> None:
        self._left = 0
