"""The fields of a linear support vector machine."""

from typing import Literal

import numpy as np

from solvers.inputs.allowance import claim
from solvers.inputs.examples import Examples
from solvers.inputs.fields import AutoPositive
from solvers.inputs.source import Source
from solvers.problems.learning.classification import TWO_CLASSES, Classification, two_sided
from solvers.problems.learning.fields import Spreadable, number
from solvers.problems.learning.model.linear import LinearModel
from solvers.problems.learning.model.losses.piecewise import Hinge
from solvers.problems.learning.model.penalties import Penalty
from solvers.problems.learning.plan.linear import Placement
from solvers.problems.learning.plan.linear_svm import LinearSvmInstance, OneAgainstRest
from solvers.run.task import Instance


class LinearSvm(Spreadable, Classification):
    """A maximum-margin linear classifier with the hinge loss; one class against the rest."""

    type: Literal["linear_svm"]
    C: AutoPositive = 1.0
    """Weight of the hinge loss. Smaller is more regularised."""

    formula = "½‖w‖² + C Σ max(0, 1 − yⱼ(xⱼw + b))"
    example = {"data": TWO_CLASSES, "C": 1}

    def instance(self, examples: Examples, source: Source) -> Instance:
        classes = len(examples.details["classes"])
        if classes == 2:
            return self._against_the_rest(1, examples, source)
        # Each class gets its own model, with six vectors for the rows and two for the features.
        claim("data.y", 8 * classes * (6 * examples.count + 2 * examples.width))
        return OneAgainstRest([self._against_the_rest(k, examples, source) for k in range(classes)])

    def _against_the_rest(
        self, positive: int, examples: Examples, source: Source
    ) -> LinearSvmInstance:
        examples = two_sided(examples, positive)
        weights = np.ones(examples.count) if examples.weights is None else examples.weights
        loss = Hinge(examples.y, number(self.C) * weights)
        penalty = Penalty(l1=np.zeros(examples.width), l2=np.ones(examples.width))
        model = LinearModel(examples, loss, penalty, self.intercept, self.standardize)
        return LinearSvmInstance(model, Placement(source, self.blocks, self.distributed))
