"""The user's own problem as it is stated, and the checks that need no iteration."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers.errors import InvalidInput
from solvers.problems.own.operators import (
    LinearMap,
    MatrixMap,
    Multiple,
    Numbers,
    Shape,
    finite_numbers,
    linear_map,
)

Solver = Callable[[Numbers, float], ArrayLike]
Objective = Callable[[Numbers, Numbers], float]


class Splitting:
    """Minimise h(u) + g(v) subject to Au + Bv = b.

    `solve_u(target, tau)` returns the u that minimises h(u) + τ/2 ‖Au − target‖², and
    `solve_v(target, tau)` the v that minimises g(v) + τ/2 ‖Bv − target‖². Without B, the constraint
    is Au − v = b, and `solve_v` is g's proximal operator: it minimises g(v) + τ/2 ‖v − target‖².

    `start` is the first v. A and B are each a number, a matrix or a `LinearOperator`. By default
    A is the identity, and b is zero. `objective(u, v)` is only for the trace and the result.
    """

    def __init__(
        self,
        solve_u: Solver,
        solve_v: Solver,
        start: ArrayLike,
        *,
        A: Any = None,
        B: Any = None,
        b: ArrayLike | None = None,
        objective: Objective | None = None,
    ) -> None:
        _require_function(solve_u, "solve_u")
        _require_function(solve_v, "solve_v")
        if objective is not None:
            _require_function(objective, "objective")
        self.solve_u = solve_u
        self.solve_v = solve_v
        self.objective = objective

        self.start = finite_numbers(start, "start").copy()
        if not self.start.size:
            raise InvalidInput("start", "is empty; it is the first v, and gives v's shape")
        self.A: LinearMap = Multiple(1) if A is None else linear_map(A, "A")
        self.B: LinearMap = Multiple(-1) if B is None else linear_map(B, "B")
        self.solve_v_is_prox = B is None
        self.b = None if b is None else finite_numbers(b, "b")

        self.shape = self._constraint_shape()
        """The shape of Au, Bv and λ, and so of the targets."""
        self.dtype = self._constraint_dtype()
        """The type of the targets. Their precision is that of `start`."""
        if isinstance(self.A, MatrixMap):
            self._check_matrix_A(self.A)

    def _constraint_shape(self) -> Shape:
        shape = self.B.product_shape(self.start.shape)
        if shape is None:
            assert isinstance(self.B, MatrixMap)
            raise InvalidInput(
                "B", f"has {self.B.columns} columns, but `start` has the shape {self.start.shape}"
            )
        b = self.b
        if b is None or b.ndim == 0 or b.shape in (shape, (prod(shape),)):
            return shape
        if isinstance(self.B, MatrixMap) and len(shape) == 1 and b.size == prod(shape):
            return b.shape
        raise InvalidInput("b", f"has the shape {b.shape}, but the constraint has {shape}")

    def _constraint_dtype(self) -> np.dtype[Any]:
        has_complex_b = self.b is not None and np.iscomplexobj(self.b)
        if self.A.is_complex or self.B.is_complex or has_complex_b:
            return np.promote_types(self.start.dtype, np.complex64)
        return self.start.dtype

    def _check_matrix_A(self, A: MatrixMap) -> None:
        if A.rows != prod(self.shape) and self.shape[:1] != (A.rows,):
            raise InvalidInput(
                "A",
                f"has {A.rows} rows, but the constraint has the shape {self.shape}. "
                "That follows from `start`, which is the first v and not the first u",
            )
        try:
            A.adjoint_times(np.zeros(self.shape, self.dtype))
        except NotImplementedError:
            raise InvalidInput("A", "needs an `rmatvec`, as the stopping test uses Aᵀ") from None


def _require_function(value: object, field: str) -> None:
    if not callable(value):
        raise InvalidInput(field, f"must be a function, not this {type(value).__name__}")
