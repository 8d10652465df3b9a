"""The field `feature_groups`, and the penalty that it or several targets call for."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Tag

from solvers.errors import InvalidInput
from solvers.inputs.arrays import missing_labels
from solvers.inputs.examples import Examples
from solvers.inputs.fields import Array
from solvers.inputs.source import Source
from solvers.problems.learning.model.group_penalty import GroupPenalty
from solvers.problems.learning.model.penalties import Penalty
from solvers.problems.learning.named import features_of_columns
from solvers.types import Floats, Indices

FeatureGroups = Annotated[
    Annotated[Literal["columns"], Tag("<columns>")] | Annotated[Array, Tag("<each>")],
    Discriminator(lambda value: "<columns>" if isinstance(value, str) else "<each>"),
]
_FIELD = "feature_groups"


def groups_of(value: Any, examples: Examples, source: Source) -> Indices:
    """Each feature's group, numbered from 0. Without the field, each is a group of its own."""
    labels: Any = np.arange(examples.width)
    if isinstance(value, str):
        if "feature_names" not in examples.details:
            raise InvalidInput(_FIELD, "only a table has columns; give a label for each feature")
        for features in features_of_columns(examples.details).values():
            labels[features.start : features.stop] = features.start
    elif value is not None:
        labels = source.labels(value, _FIELD).ravel()
        if len(labels) != examples.width:
            hint = '; for a table, say "columns"' if "encoding" in examples.details else ""
            raise InvalidInput(
                _FIELD, f"has {len(labels)} labels, but there are {examples.width} features{hint}"
            )
        if missing_labels(labels).any():
            raise InvalidInput(_FIELD, "some feature has no label; give it one of its own")
    return np.unique(labels, return_inverse=True)[1]


def grouped(separate: Penalty, groups: Indices, factors: Floats, outputs: int) -> Penalty:
    """The penalty on these groups. A group's norm takes in its coefficients for all the outputs.

    `separate` is the penalty on single coefficients, whose weights already include the `factors`.
    """
    if separate.lower.size:
        field = "coef_lower" if np.isfinite(separate.lower).any() else "coef_upper"
        raise InvalidInput(
            field, "bounds cannot go with feature_groups or several targets; remove them"
        )
    group_factors = np.empty(groups.max() + 1)
    group_factors[groups] = factors  # Each group keeps the factor of its last feature.
    differing = np.flatnonzero(group_factors[groups] != factors)
    if differing.size:
        one = differing[0]
        last_of_its_group = np.flatnonzero(groups == groups[one])[-1]
        raise InvalidInput(
            "penalty_factors",
            f"features {one} and {last_of_its_group} (from 0) are in one group, so they must share "
            "one factor",
        )
    sizes = np.bincount(groups)
    if outputs == 1 and sizes.max() == 1:  # This is a lasso, which has faster algorithms.
        return separate
    return GroupPenalty(separate.l1 * np.sqrt(sizes)[groups], separate.l2, groups=groups)
