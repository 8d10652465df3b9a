"""Semidefinite cones of one order in the barrier. R scales them: RᵀZR = R⁻¹SR⁻ᵀ is diagonal."""

import numpy as np
from scipy import sparse

from solvers.linalg.groups import matrices, triangle, triangles
from solvers.problems.programs.conic.parts import Entries, Part, block_entries, reach
from solvers.types import Floats, Indices


class Semidefinites(Part):
    def __init__(self, rows: Indices, order: int) -> None:
        super().__init__(rows)
        self.order, self.length = order, order * (order + 1) // 2
        self.count = len(rows) // self.length
        self.degree = self.count * order

    def centre(self) -> Floats:
        return np.tile(triangles(np.eye(self.order)[None]), self.count)

    def linearise(self) -> None:
        S, Z = (np.linalg.cholesky(matrices(x, self.order)) for x in (self.s, self.z))
        left, self._lam, right = np.linalg.svd(Z.mT @ S)
        roots = np.sqrt(self._lam)[:, None]
        self._R, self._inverse = S @ right.mT / roots, (Z @ left / roots).mT

    def _between(self, M: Floats, x: Floats) -> Floats:
        return np.asarray(M @ matrices(x, self.order) @ M.mT)

    def times(self, dz: Floats) -> Floats:
        return triangles(self._R @ self._between(self._R.mT, dz) @ self._R.mT)

    def divided(self, r: Floats) -> Floats:
        """H⁻¹r."""
        return triangles(self._inverse.mT @ self._between(self._inverse, r) @ self._inverse)

    def _kronecker(self, W: Floats, places: Indices) -> Floats:
        """Some rows and columns of the map from X to WXW."""
        i, j, factors = triangle(self.order)
        i, j, factors = i[places], j[places], factors[places]
        first, second = W[..., i, :] * (factors[:, None] / 2), W[..., j, :]
        block = first.take(i, -1) * second.take(j, -1)
        block += first.take(j, -1) * second.take(i, -1)
        block *= factors
        return np.asarray(block)

    def entries(self) -> Entries:
        return block_entries(self._kronecker(self._R @ self._R.mT, np.arange(self.length)))

    def add_schur(self, A: sparse.csr_array, total: Floats) -> None:
        """Adds AᵀH⁻¹A, for its own rows of A: entry by entry if few are used, else by matrices."""
        for at, inverse in enumerate(self._inverse):
            block = A[at * self.length : (at + 1) * self.length]
            used, columns = np.flatnonzero(np.diff(block.indptr)), np.unique(block.indices)
            block = block[:, columns]
            if 100 * len(used) ** 2 + 20 * len(used) * block.nnz < len(columns) * self.order**2 * (
                4 * self.order + len(columns) + 200
            ):
                part = block[used].T
                own = part @ (part @ self._kronecker(inverse.T @ inverse, used)).T
            else:
                scaled = triangles(self._between(inverse, block.T.toarray())).reshape(
                    len(columns), -1
                )
                own = scaled @ scaled.T
            total[np.ix_(columns, columns)] += own

    def target(self, mu: float, trial: tuple[Floats, Floats] | None) -> Floats:
        if trial is None:
            return -self.s
        second = self._between(self._inverse, trial[0]) @ self._between(self._R.mT, trial[1])
        wanted = 2 * mu * np.eye(self.order) - second - second.mT
        wanted /= self._lam[:, None] + self._lam[..., None]
        return triangles(self._R @ wanted @ self._R.mT) - self.s

    def longest(self, ds: Floats, dz: Floats, most: float) -> float:
        roots = np.sqrt(self._lam)[..., None]
        changes = self._between(self._inverse / roots, ds), self._between(self._R.mT / roots, dz)
        return reach(most, *(np.asarray(-np.linalg.eigvalsh(change), float) for change in changes))
