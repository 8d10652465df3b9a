"""The fields of a kernel support vector machine, their checks, and the vote among its classes."""

from itertools import combinations
from math import isqrt
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from solvers.errors import InvalidInput
from solvers.inputs.allowance import claim
from solvers.inputs.examples import Examples
from solvers.inputs.fields import AutoPositive, Weight
from solvers.inputs.source import Source
from solvers.problems.learning.classification import TWO_CLASSES, Classification, hinge_loss
from solvers.problems.learning.fields import Traits, number
from solvers.problems.learning.model.kernel_svm import KernelSvmModel
from solvers.problems.learning.model.support_vectors import decision_values
from solvers.problems.learning.model.training_kernel import KernelChoice, KernelName
from solvers.problems.learning.plan.kernel_svm import KernelSvmInstance, OneAgainstOne
from solvers.run.task import Instance
from solvers.types import Arrays, Floats, Json, Matrix

_TIE_BREAK_DIVISOR = 3
"""A class's summed margins add or take less than a third of a vote. Two classes then differ by less
than two thirds, so the margins break ties and never overturn a vote."""


class KernelFields(Classification):
    C: AutoPositive = 1.0
    """Weight of the hinge loss. Smaller is more regularised."""
    kernel: KernelName = "rbf"
    """With `precomputed`, X is the kernel matrix."""
    kernel_gamma: AutoPositive | None = None
    """γ in exp(−γ‖x − x′‖²) and (γxᵀx′ + coef0)^degree. Default 1/(features × variance of X)."""
    degree: Annotated[int, Field(ge=1, le=20)] = 3
    """Of the `poly` kernel."""
    coef0: Weight = 0.0
    """Of the `poly` kernel."""

    @property
    def traits(self) -> Traits:
        return Traits(kernel=self.kernel)


class KernelSvm(KernelFields):
    """A maximum-margin classifier with a nonlinear kernel; one against one for each pair."""

    type: Literal["kernel_svm"]

    formula = "½αᵀQα − Σα, with yᵀα = 0 and 0 ≤ α ≤ C"
    example = {"data": TWO_CLASSES, "C": 10, "kernel": "rbf"}

    def instance(self, examples: Examples, source: Source) -> Instance:
        self._check(examples)
        gamma = None if self.kernel_gamma is None else number(self.kernel_gamma)
        kernel = KernelChoice(self.kernel, gamma, self.degree, self.coef0, self.standardize)
        classes = len(examples.details["classes"])
        # Each row is in a pair with every other class, and a pair's model has five vectors.
        claim("data.y", 8 * 5 * examples.count * (classes - 1))
        members = [
            KernelSvmInstance(KernelSvmModel.of(kernel, number(self.C), examples, first, second))
            for first, second in combinations(range(classes), 2)
        ]
        return members[0] if len(members) == 1 else OneAgainstOne(members)

    def _check(self, examples: Examples) -> None:
        is_square = examples.width == examples.stated_count
        if self.kernel == "precomputed" and (
            not is_square or examples.held_out or self.standardize
        ):
            raise InvalidInput(
                "data.X",
                "a precomputed kernel must be square, and takes neither standardize nor a study's "
                f"folds; the rows in use make it {examples.count}×{examples.width}",
            )
        if self.kernel_gamma == "auto" and self.kernel in ("linear", "precomputed"):
            raise InvalidInput("kernel_gamma", f"a {self.kernel} kernel has none to choose")

    @classmethod
    def scores(cls, arrays: Arrays, details: Json, X: Matrix) -> Floats:
        """With more than two classes, there is a column of margins for each pair."""
        return decision_values(arrays, details["kernel"], X)

    @classmethod
    def decided(cls, margins: Floats, details: Json) -> Arrays:
        """A class's score is the number of pairs that vote for it, and its margins break ties."""
        if margins.ndim == 1:
            return super().decided(margins, details)
        signs = _class_signs(margins.shape[1])
        # Each pair votes for its first class, or for its second if the margin is positive.
        first_class_votes = (signs < 0).sum(axis=0)
        votes = first_class_votes + np.where(margins > 0, 1.0, 0.0) @ signs
        summed_margins = margins @ signs
        tie_breaks = summed_margins / (_TIE_BREAK_DIVISOR * (np.abs(summed_margins) + 1))
        return super().decided(votes + tie_breaks, details) | {"_pairs": margins}

    @classmethod
    def margin_loss(cls, predicted: Arrays, truth: Floats, shares: Floats) -> float:
        """A row's loss is the sum of its hinge losses in the pairs that include its class."""
        if "_pairs" not in predicted:
            return super().margin_loss(predicted, truth, shares)
        margins = predicted["_pairs"]
        signs = _class_signs(margins.shape[1]).T[truth.astype(np.intp)]
        return hinge_loss(signs, margins, shares)


def _class_signs(pairs: int) -> Floats:
    """A matrix of pairs × classes, with −1 at each pair's first class and +1 at its second."""
    classes = isqrt(2 * pairs) + 1  # as pairs = classes·(classes − 1)/2
    first, second = np.triu_indices(classes, 1)
    identity = np.eye(classes)
    return np.asarray(identity[second] - identity[first])
