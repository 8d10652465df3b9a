"""A restoration as stated.

    min f(Kx) + weight‖∇x‖₁,  with lower ≤ x ≤ upper.

`operators.py` and `sampling.py` have the kinds of K, and `terms.py` has the loss f and the bounds.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from solvers.linalg.vectors import inner
from solvers.problems.imaging.picture.variation import Variation
from solvers.problems.imaging.restoration.operators import Operator
from solvers.problems.imaging.restoration.terms import Bounds, DataTerm, Loss
from solvers.types import Floats

NEGLIGIBLE_GAIN = 1e-14
"""If K's gain on a constant picture is below this share of ‖K‖, it is taken to be rounding error.
That is about 45 roundings."""
_LEAST_SIGNAL = 1e-3
"""A flat picture explains at least this share of the counts. Any positive share would do."""
_LEVEL_SAMPLE = 1009
"""About how many measurements the level is the median of. It need only be roughly right."""


@dataclass(frozen=True)
class RestorationModel:
    """Its properties are worked out on first use, so that checking a request stays cheap."""

    measurements: Floats
    """As the request gave them, with NaN where one is missing."""
    operator: Operator
    loss: Loss
    lower: float
    upper: float
    weights: Floats
    """One for each channel."""
    background: Floats | None = None
    """Under Poisson's loss, what is added to Kx. It has the shape of the measurements."""

    @property
    def is_bounded(self) -> bool:
        return self.lower > -inf or self.upper < inf

    # The three terms, for the picture less its level.

    @cached_property
    def level(self) -> float:
        """An offset that is taken from both x and the measurements, where it would cost digits.

        It is zero unless that leaves the problem the same.
        """
        if self.loss == "poisson" or not self.operator.keeps_constants:
            return 0.0
        observed = self.measurements[~np.isnan(self.measurements)]
        return float(np.median(observed[:: 1 + observed.size // _LEVEL_SAMPLE]))

    @cached_property
    def data_term(self) -> DataTerm:
        data = self.operator.placed(self.measurements)
        data -= self.level
        if self.background is None:
            return DataTerm(self.loss, data)
        background = np.where(np.isnan(data), 0.0, self.operator.placed(self.background))
        return DataTerm(self.loss, data, background)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.lower - self.level, self.upper - self.level)

    @cached_property
    def variation(self) -> Variation:
        return Variation(self.weights, self.operator.layout.isotropic, self.operator.grid.axes)

    # The measurements.

    @cached_property
    def is_observed(self) -> NDArray[np.bool_]:
        """For each entry of Kx, whether it has a measurement."""
        return ~np.isnan(self.data_term.data[: self.operator.rows])

    def observed(self) -> Floats:
        """Those measurements, less the level."""
        return np.asarray(self.data_term.data[: self.operator.rows][self.is_observed])

    def observed_background(self) -> Floats | float:
        background = self.data_term.background
        return background[: self.operator.rows][self.is_observed] if background.size else 0.0

    @cached_property
    def least_loss(self) -> float:
        """The loss of a perfect fit, which the data term leaves out."""
        if self.loss != "poisson":
            return 0.0
        y = self.observed()
        return float(np.sum(y - xlogy(y, y)))

    # Constant pictures, which have no TV.

    @cached_property
    def channel_responses(self) -> Floats:
        """Row c is Kx for the x that is 1 in channel c and 0 in the others.

        It is zero where a measurement is missing, and wholly zero if it is only rounding error.
        """
        K = self.operator
        responses = np.zeros((len(self.weights), K.rows))
        for channel, response in enumerate(responses):
            x = np.zeros(K.grid.planes_shape)
            x[channel] = 1
            response[self.is_observed] = K.times(x)[self.is_observed]
        negligible = NEGLIGIBLE_GAIN * K.gain * np.sqrt(np.prod(K.layout.sides))
        responses[np.linalg.norm(responses, axis=1) <= negligible] = 0
        return responses

    @cached_property
    def channels_with_unmeasured_level(self) -> list[int]:
        """Those to which a constant can be added without changing Kx."""
        if self.operator.keeps_constants:
            return []
        return [channel for channel, row in enumerate(self.channel_responses) if not row.any()]

    def response_to_ones(self) -> Floats:
        """The observed entries of Kx, for the x that is 1 everywhere."""
        if self.operator.keeps_constants:
            return np.broadcast_to(1.0, int(self.is_observed.sum()))
        return np.asarray(self.channel_responses.sum(axis=0)[self.is_observed])

    @cached_property
    def flat_value(self) -> float:
        """The constant picture within the bounds that fits the measurements best, less the level.

        The fit is by least squares, except that under Poisson's loss it matches the total count.
        """
        y = self.observed()
        response = self.response_to_ones()
        if self.background is not None:
            # It stays positive, as the certificate mixes it into a picture to keep that feasible.
            above = y - self.observed_background()
            y = above if above.sum() > _LEAST_SIGNAL * y.sum() else _LEAST_SIGNAL * y
        row_weights = np.sign(response) if self.loss == "poisson" else response
        value = inner(row_weights, y) / (inner(row_weights, response) or 1.0)
        return min(max(value, self.bounds.lower), self.bounds.upper)
