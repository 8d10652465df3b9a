"""Refine a linear SVM by steps in one multiplier at a time (Hsieh et al., 2008).

A pass costs one product with the data, and few are needed where the rows are nearly
orthogonal, as in
text. An intercept's constraint yᵀα = 0 is kept by the method of multipliers, whose multiplier is b.
"""

import numpy as np
from scipy import sparse

from solvers.linalg.design import Design
from solvers.linalg.kernels import In, Ints, Out, kernel, sparse_parts
from solvers.types import Floats


class DualCoordinates:
    def __init__(
        self, design: Design, signs: Floats, costs: Floats, intercept: bool, alpha: Floats
    ) -> None:
        X = sparse.csr_array(design.X)
        self._rows = sparse_parts(X)[:2], X.data * design.scale[X.indices]
        self._squares = sparse.csr_array((self._rows[1] ** 2, X.indices, X.indptr), X.shape).sum(
            axis=1
        )
        self._signs, self._costs, self.alpha = signs, costs, np.clip(alpha, 0, costs)
        self.w = design.transpose_times(signs * self.alpha)
        self._stiffness = intercept * 0.1 * float(self._squares.mean())
        self._b, self._random = 0.0, np.random.default_rng(0)

    def passes(self, count: int) -> None:
        """The first is over all rows; the others skip those that were held firmly at a bound."""
        order = self._random.permutation(len(self.alpha)).astype(np.uint32)
        self._b = _passes(
            *self._rows[0],
            self._rows[1],
            self._squares,
            self._signs,
            self._costs,
            order,
            self._stiffness,
            self._b,
            count,
            self.alpha,
            self.w,
        )


@kernel
def _passes(
    starts: Ints,
    columns: Ints,
    values: In,
    squares: In,
    signs: In,
    costs: In,
    shuffled: Ints,
    stiffness: float,
    b: float,
    count: int,
    alpha: Out,
    w: Out,
) -> float:
    order, size, firm, seed = shuffled.copy(), shuffled.size, np.inf, 1
    imbalance = float(np.sum(signs * alpha))
    for _ in range(count):
        kept, worst = 0, 0.0
        for at in range(size):
            i, score = order[at], b + stiffness * imbalance
            for k in range(starts[i], starts[i + 1]):
                score += values[k] * w[columns[k]]
            slope = signs[i] * score - 1
            if (alpha[i] == 0 and slope > firm) or (alpha[i] == costs[i] and slope < -firm):
                continue
            seed = (seed * 1103515245 + 12345) % 2147483648
            other = (seed >> 8) % (kept + 1)  # shuffles the next pass as it goes
            order[kept], order[other], kept = order[other], i, kept + 1
            new = min(max(alpha[i] - slope / (squares[i] + stiffness + 1e-300), 0.0), costs[i])
            if new != alpha[i]:
                change, alpha[i], worst = signs[i] * (new - alpha[i]), new, max(worst, abs(slope))
                imbalance += change
                for k in range(starts[i], starts[i + 1]):
                    w[columns[k]] += change * values[k]
        size, firm, b = kept, worst, b + stiffness * imbalance
    return b
