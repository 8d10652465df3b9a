"""Estimate the noise in a matrix that is low rank, plus sparse outliers, plus noise.

It alternates between two steps. The noise is measured robustly in what the low-rank part leaves.
The low-rank part is then fitted again without the outliers, keeping only the singular values that
are too large for that noise. An m × n matrix of noise has none above about deviation·(√m + √n).
"""

from dataclasses import dataclass

import numpy as np

from solvers.problems.imaging.noise.statistics import (
    COARSE_STEPS,
    OUTLIER_DEVIATIONS,
    deviation_by_median,
    quantisation_step,
    root_mean_square,
)
from solvers.types import Floats


@dataclass(frozen=True)
class Settings:
    """Each value is a judgement, and no benchmark is on record for it."""

    most_rows: int = 400
    """With `most_columns`, the largest sample of the matrix that is used, with its shorter side as
    the rows. A larger one gives a steadier estimate, but each round takes an eigendecomposition."""
    most_columns: int = 1500
    most_rounds: int = 40
    least_fall: float = 0.99
    """The rounds end once an estimate is not below this share of the one before."""
    singular_value_margin: float = 1.1
    """A singular value is kept if it is this many times the largest that the noise should have."""
    most_rank_share: float = 0.5
    """Of the shorter side. Where the singular values fall smoothly, as those of faces do, the rank
    would otherwise grow until the fit was exact and the noise zero."""
    least_free_share: float = 0.25
    """The correction for the fit's degrees of freedom assumes that at least this share of them is
    left, so that it at most doubles the estimate."""
    rounding: float = 1e-10
    """Noise below this share of a typical entry is rounding error, and is reported as none."""


SETTINGS = Settings()


def matrix_noise(matrix: Floats) -> float:
    """The matrix may have NaN for missing entries."""
    M = _sample(matrix)
    observed = np.isfinite(M)
    if not observed.any():
        return 0.0
    step = quantisation_step(M)
    largest_of_unit_noise = sum(np.sqrt(M.shape))

    # Exact zeros, as of padding or of a sparse matrix, carry no noise, and are left out.
    nonzero = observed & (M != 0)
    if not nonzero.any():
        return 0.0
    rounding = SETTINGS.rounding * float(np.median(np.abs(M[nonzero])))

    # The fit starts at the median. If it started at zero, the level of a small matrix would be
    # taken for noise, and no singular value would be large enough to be kept.
    low_rank = np.full(M.shape, np.median(M[observed]))
    rank = 0
    most_rank = max(int(SETTINGS.most_rank_share * len(M)), 1)
    noise = np.inf
    for _ in range(SETTINGS.most_rounds):
        residuals = np.where(observed, M - low_rank, 0.0)
        spread = _spread(np.abs(residuals[nonzero]), noise, step)

        # A fit of rank r has r(m + n − r) parameters, which absorb that share of the noise.
        fitted_share = rank * (sum(M.shape) - rank) / observed.sum()
        previous_noise = noise
        noise = spread / max(1 - fitted_share, SETTINGS.least_free_share) ** 0.5
        if noise <= rounding:
            return 0.0
        if not noise < SETTINGS.least_fall * previous_noise:
            break

        is_inlier = np.abs(residuals) < _outlier_limit(noise, step)
        cleaned = low_rank + np.where(is_inlier, residuals, 0.0)
        squares, vectors = np.linalg.eigh(cleaned @ cleaned.T)
        least_kept = SETTINGS.singular_value_margin * noise * largest_of_unit_noise
        rank = min(int(np.sum(squares > least_kept**2)), most_rank)
        basis = vectors[:, len(squares) - rank :]
        low_rank = basis @ (basis.T @ cleaned)
    return noise


def _sample(matrix: Floats) -> Floats:
    """Evenly spaced rows and columns of the matrix, or of its transpose if that is the wider."""
    wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T
    rows, columns = wide.shape
    return wide[:: 1 + rows // SETTINGS.most_rows, :: 1 + columns // SETTINGS.most_columns]


def _outlier_limit(noise: float, step: float) -> float:
    """A residual of one quantisation step is never an outlier, however small the noise is."""
    return max(OUTLIER_DEVIATIONS * noise, COARSE_STEPS * step)


def _spread(sizes: Floats, noise: float, step: float) -> float:
    """The deviation of the residuals with these absolute values, given the last round's `noise`."""
    sizes = sizes[sizes <= _outlier_limit(noise, step)]  # Outliers would raise the median.
    spread = deviation_by_median(sizes)
    if spread < COARSE_STEPS * step:
        return root_mean_square(sizes[sizes <= _outlier_limit(spread, step)])
    return spread
