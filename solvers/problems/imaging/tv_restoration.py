"""Total-variation restoration: deblurring, tomography and super-resolution.

Its parts are in `restoration/`, on which `denoising/` builds to fill large holes. A restoration's
default weight may in turn come from denoising, so this module joins the two from above.
"""

from functools import partial

import numpy as np

from solvers.inputs.source import Source
from solvers.problems.imaging.denoising.weight import default_weights
from solvers.problems.imaging.restoration.model import RestorationModel
from solvers.problems.imaging.restoration.operators import Blur
from solvers.problems.imaging.restoration.plan import SearchWatch
from solvers.problems.imaging.restoration.problem import RestorationFields
from solvers.problems.imaging.restoration.sampling import Sampling
from solvers.problems.imaging.restoration.weight import cross_validated_weights
from solvers.run.task import Task
from solvers.types import Floats

_NOISELESS_WEIGHT = 1e-9
"""A restoration needs a positive weight. A picture with no noise gets this share of its standard
deviation, which is too little to change it visibly. The share is a judgement."""


class TvRestoration(RestorationFields):
    """Restores a picture that was blurred, or measured through a matrix as in tomography."""

    def build(self, source: Source) -> Task:
        return self.task(source, partial(_choose_weights, has_mask=self.mask is not None))


def _choose_weights(model: RestorationModel, watch: SearchWatch, has_mask: bool) -> Floats:
    """With the squared loss and K = I, the problem is denoising, which has a cheaper search."""
    K = model.operator
    if model.loss != "squared" or isinstance(K, Blur | Sampling):
        return cross_validated_weights(model, watch)
    weights, _ = default_weights(model.measurements, K.layout, has_mask)
    least = _NOISELESS_WEIGHT * np.nanstd(K.layout.planes(model.measurements)) or 1.0
    return np.where(weights > 0, weights, least)
