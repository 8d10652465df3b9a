"""The fields of a robust PCA, and their checks."""

from typing import Literal

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_visible, to_dense
from solvers.inputs.fields import Array, AutoWeight, Positive
from solvers.inputs.source import Source
from solvers.problems.base import Problem
from solvers.problems.imaging.picture.layout import LEAST_COPIES
from solvers.problems.imaging.robust_pca.model import RobustPcaModel
from solvers.problems.imaging.robust_pca.plan import RobustPcaInstance


class RobustPca(Problem):
    """Separates a matrix into a low-rank part and sparse outliers, and fills in missing entries."""

    type: Literal["robust_pca"]
    matrix: Array
    """A null or NaN is an unobserved entry. Frames × height × width is one row for each frame."""
    weight: Positive | None = None
    """Weight of the sparse part. Default 1/√max(rows, columns)."""
    noise: AutoWeight = 0.0
    """The deviation of small noise on every entry, or `auto`. L + S then only comes near."""

    formula = "‖L‖_* + weight‖S‖₁, with L + S = matrix"
    example = {
        "matrix": [
            [1, 1, 1, 2, 2, 2, 1, 1],
            [1, 1, 9, 2, 2, 2, 1, 1],
            [1, 1, 1, 2, 2, 2, 1, 1],
            [1, 1, 1, 2, 2, 2, 1, 1],
            [1, 1, 1, 2, 2, 2, -6, 1],
            [1, 1, 1, 2, 2, 2, 1, 1],
        ],
        "weight": 0.4,
    }

    def build(self, source: Source) -> RobustPcaInstance:
        matrix = to_dense(source.numbers(self.matrix, "matrix"), "matrix", LEAST_COPIES)
        if not 2 <= matrix.ndim <= 4 or not matrix.size:
            raise InvalidInput("matrix", f"must be a matrix or frames, not of shape {matrix.shape}")
        require_visible(matrix, "matrix")
        details = source.details(self.matrix)
        if not details.pop("pages", False) and "image_dataset" in details and matrix.ndim > 2:
            raise InvalidInput(
                "matrix", "is one colour picture; give a grey one, or several frames"
            )
        return RobustPcaInstance(RobustPcaModel.of(matrix, self.weight), self.noise, details)
