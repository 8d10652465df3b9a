"""What is true of an iterate of the user's own problem.

Only the user knows h and g, so there is no dual bound and no gap. The status rests on ADMM's
residual test, which holds for one iterate. The answer is therefore the last one, and not the best.
"""

from math import inf, nan

import numpy as np

from solvers.errors import InvalidInput
from solvers.problems.own.model import Splitting
from solvers.run.certificate import Certificate
from solvers.types import Arrays


def certify(model: Splitting, arrays: Arrays) -> Certificate:
    return Certificate(arrays, _objective(model, arrays), error=inf, residuals_only=True)


def warnings_of(model: Splitting, arrays: Arrays) -> list[str]:
    """Steps that are lost in rounding leave no residuals, and so pass the test."""
    if not (model.start.any() and np.array_equal(arrays["v"], model.start)):
        return []
    return [
        "The answer is `start` itself. If that is no solution, τ is so large that the steps are "
        "lost in rounding; give a smaller penalty."
    ]


def _objective(model: Splitting, arrays: Arrays) -> float:
    """It need not be finite, as an iterate may lie outside the domain of h or g."""
    if model.objective is None:
        return nan
    # It gets copies, as it may overwrite its arguments.
    value = np.asarray(model.objective(arrays["u"].copy(), arrays["v"].copy()))
    if value.size != 1:
        raise InvalidInput("objective", f"must return one number, not the shape {value.shape}")
    if value.dtype.kind not in "biuf":
        raise InvalidInput("objective", f"must return a real number, not {value.item()!r:.40}")
    return float(value.item())
