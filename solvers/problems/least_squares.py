"""The squared loss that the elastic net and low-rank least squares share, split as u − v = 0."""

from dataclasses import dataclass

import numpy as np

from solvers.linalg.collinear import Collinear, Factored, collinear
from solvers.linalg.design import reciprocal_root, rescale
from solvers.linalg.ridge import Ridge, TallRidge, forms_gram, ridge_for
from solvers.options import Options
from solvers.problems.learning import LinearModel
from solvers.splitting import inner, norm
from solvers.types import EPS, Arrays, Floats, Indices


@dataclass(frozen=True)
class Fit:
    """The loss at some w."""

    loss: float
    z: Floats
    """Xᵀ(y − Xw), the negative gradient."""
    noise: Floats
    """How much of each column's z may be rounding error."""
    doubt: float
    """How much of the loss may be."""
    residual: Floats | None = None


class LeastSquares(LinearModel):
    def prepare_loss(self, options: Options, equilibrate: bool) -> Floats:
        """Returns the factors that took the stated columns to those that the loop sees."""
        examples = self.examples
        design = self.load_design(examples.weights)
        y = examples.y
        self.y_mean = np.zeros(y.shape[1:])
        if self.intercept:
            self.y_mean = y[0] + np.average(y - y[0], axis=0, weights=examples.weights)
        self.y = ((y - self.y_mean).T * np.sqrt(design.weights)).T
        self.total = inner(self.y, self.y)
        self.objective_floor = 1e-12 * self.total

        exact = not options.automatic
        tall = examples.width <= examples.count and forms_gram(design, exact)
        self.gram = design.gram() if tall else None
        squares = design.squares() if self.gram is None else self.gram.diagonal().copy()
        factors = reciprocal_root(squares) if equilibrate else np.ones(examples.width)
        self.design = design.scaled(factors)
        self.scale, self.norms = self.design.scale, np.sqrt(squares) * factors
        self.ridge: Ridge
        if self.gram is None:
            self.ridge = ridge_for(self.design, exact)
        else:
            self.ridge = TallRidge(self.design, rescale(self.gram, factors))
            self.correlations = self.ridge.correlations(self.y)
        self.shape = (examples.width, *y.shape[1:])
        self._collinear: dict[bytes, Collinear] = {}
        return factors

    def solve_u(self, target: Floats, tau: float) -> Floats:
        return self.ridge.fit(self.y, target.reshape(self.shape), tau).ravel()

    def fit(self, w: Floats) -> Fit:
        """Through the Gram matrix, unless its rounding error would show in the loss."""
        reach = norm(np.asarray(np.einsum("i,i...", self.norms, np.abs(w)))) + self.total**0.5
        noise = 8 * EPS * reach * self.norms
        if self.gram is not None:
            z = self.correlations - self.gram @ w
            loss = (self.total - inner(w, self.correlations + z)) / 2
            if EPS * reach**2 < 1e-11 * loss:
                return Fit(loss, z, noise, 1e-11 * loss)
        residual = self.y - self.design.times(w)
        loss = inner(residual, residual) / 2
        doubt = EPS * reach * (2 * loss) ** 0.5
        return Fit(loss, self.design.transpose_times(residual), noise, doubt, residual)

    def collinear(self, columns: Indices, l2: Floats) -> Collinear:
        key = columns.tobytes()
        if key not in self._collinear:
            part = self.design if len(columns) == len(self.norms) else self.design.columns(columns)
            self._collinear = dict(list(self._collinear.items())[-1:]) | {key: collinear(part, l2)}
        return self._collinear[key]

    def blurred(self, columns: Indices, l2: Floats) -> Factored | None:
        """The system for these columns, if it can take a step that the Gram matrix cannot."""
        system = self.collinear(columns, l2)
        return system if isinstance(system, Factored) and system.blurred else None

    @staticmethod
    def dual_value(fit: Fit, w: Floats, share: float) -> float:
        """θᵀy − ½‖θ‖² at θ = share·(y − Xw), written so that nothing large cancels."""
        return share * (2 - share) * fit.loss + share * inner(fit.z, w)

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"coef": (self.examples.width, *self.examples.y.shape[1:])}

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        w = self.internal(arrays)[0]
        return -w, -self.fit(w).z
