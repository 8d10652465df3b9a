"""ADMM's view of the user's own problem.

The loop works on flat vectors of doubles, in which a complex entry is two real ones. The user's
functions get arrays of their own shape and type. Each may overwrite its target, and may return
memory that it will use again.
"""

from collections.abc import Callable
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from solvers.algorithms.admm.capabilities import WithoutGap
from solvers.algorithms.admm.splitting import Hints, Splitting, State
from solvers.errors import InvalidInput
from solvers.linalg.vectors import largest, norm
from solvers.problems.own import model
from solvers.problems.own.certificate import certify
from solvers.problems.own.operators import LinearMap, MatrixMap, Multiple, Numbers, as_numbers
from solvers.run.certificate import Estimate
from solvers.types import Arrays, Floats

_DIVERGED_ROOT = 4
"""A function that fails on a target or a τ beyond this root of the largest float is not at fault:
the square of their product overflows. The run has diverged."""


class OwnSplitting(Splitting, WithoutGap):
    def __init__(self, stated: model.Splitting, penalty: float) -> None:
        """`penalty` is τ₀, as nothing is known of the problem's scale."""
        self._model = stated
        is_complex = stated.dtype.kind == "c"
        self._double = np.dtype(np.complex128 if is_complex else np.float64)
        self.size = prod(stated.shape) * (2 if is_complex else 1)
        self.hints = Hints(penalty=penalty, has_bound=False)
        self.rounding = float(np.finfo(stated.dtype).eps)
        if stated.b is not None:
            b = stated.b if stated.b.ndim else np.full(stated.shape, stated.b)
            self.b = self._flat(b)
        self._u: Numbers | None = None
        self._v = stated.start
        """What the last two subproblems returned."""

    # Between the loop's vectors and the user's arrays.

    def _flat(self, x: Numbers) -> Floats:
        return np.ascontiguousarray(x, self._double).reshape(-1).view(np.float64)

    def shaped(self, vector: Floats) -> Numbers:
        return vector.view(self._double).reshape(self._model.shape)

    # The subproblems.

    def solve_u(self, target: Floats, tau: float) -> Floats:
        stated = self._model
        own_target = self.shaped(target).astype(stated.dtype)
        u = self._call("solve_u", stated.solve_u, own_target, tau, target)
        if u is None:
            return np.full(self.size, np.nan)
        self._require_shape_of_u(u)
        self._u = u
        return self._product("A", stated.A, u, "solve_u")

    def solve_v(self, target: Floats, tau: float) -> Floats:
        stated = self._model
        own_target = self.shaped(-target if stated.solve_v_is_prox else target.copy())
        own_target = own_target.astype(stated.dtype, copy=False)
        v = self._call("solve_v", stated.solve_v, own_target, tau, target)
        if v is None:
            return np.full(self.size, np.nan)
        if v.shape != stated.start.shape:
            raise InvalidInput(
                "solve_v", f"returned the shape {v.shape}, but `start` has {stated.start.shape}"
            )
        self._v = v
        return self._product("B", stated.B, v, "solve_v")

    def _call(
        self,
        name: str,
        function: Callable[[Numbers, float], Any],
        own_target: Numbers,
        tau: float,
        target: Floats,
    ) -> Numbers | None:
        """A finite copy of what the function returns, or None if the iterates have overflowed."""
        try:
            # A NumPy scalar would turn single precision into double.
            returned = function(own_target, float(tau))
        except Exception as error:
            if self._has_diverged(target, tau):
                return None
            error.add_note(f"It was raised by {name}, at τ = {tau:.3g}.")
            raise
        array = as_numbers(returned)
        if array is None:
            raise InvalidInput(
                name, f"must return an array of numbers, not this {type(returned).__name__}"
            )
        if np.isfinite(array).all():
            self.rounding = max(self.rounding, float(np.finfo(array.dtype).eps))
            return array
        if self._has_diverged(target, tau):
            return None
        fault = "NaN" if np.isnan(array).any() else "an infinity"
        raise InvalidInput(name, f"returned {fault} for a finite target, at τ = {tau:.3g}")

    def _has_diverged(self, target: Floats, tau: float) -> bool:
        limit = float(np.finfo(self._model.dtype).max) ** (1 / _DIVERGED_ROOT)
        return not (largest(target) < limit and 1 / limit < tau < limit)

    def _require_shape_of_u(self, u: Numbers) -> None:
        if self._u is not None:
            if u.shape != self._u.shape:
                raise InvalidInput(
                    "solve_u", f"returned the shape {u.shape}, after {self._u.shape} before"
                )
            return
        stated = self._model
        product = stated.A.product_shape(u.shape)
        if product == stated.shape:
            return
        # A matrix sees only the entries in their order, so they may then be arranged in any shape.
        if isinstance(stated.A, MatrixMap):
            if u.size == stated.A.columns and stated.A.rows == prod(stated.shape):
                return
            needed = f"A has {stated.A.columns} columns, and Au must have the shape {stated.shape}"
        else:
            if isinstance(stated.B, MatrixMap) and stated.shape == (u.size,):
                return
            needed = f"its target has {stated.shape}"
        raise InvalidInput("solve_u", f"returned the shape {u.shape}, but {needed}")

    def _product(self, name: str, operator: LinearMap, x: Numbers, made_by: str) -> Floats:
        product = operator.times(x)
        if np.iscomplexobj(product) and self._double.kind != "c":
            raise InvalidInput(
                made_by if np.iscomplexobj(x) else name,
                "returned complex values, but the problem is real; make `start` complex",
            )
        vector = self._flat(product)
        is_spoilt = isinstance(operator, MatrixMap) and np.isnan(vector).any()
        if is_spoilt and not self._has_diverged(np.abs(x).astype(float), 1.0):
            raise InvalidInput(name, "turned a finite array into NaN")
        return vector

    # The stopping test.

    def adjoint_norm(self, x: Floats) -> float:
        A = self._model.A
        has_real_u = self._u is not None and not np.iscomplexobj(self._u)
        if isinstance(A, Multiple) and not (has_real_u and self._double.kind == "c"):
            return abs(A.factor) * norm(x)
        product = A.adjoint_times(self.shaped(x).astype(self._model.dtype, copy=False))
        if has_real_u:  # Over real u, the adjoint of a complex A is the real part of Aᴴ.
            product = product.real
        size = norm(np.abs(product).astype(float, copy=False))
        if np.isnan(size) and not self._has_diverged(x, 1.0):
            raise InvalidInput("A", "its adjoint turned a finite array into NaN")
        return size

    @cached_property
    def adjoint_gain(self) -> float:
        probe = np.random.default_rng(0).normal(size=self.size)
        return self.adjoint_norm(probe) / norm(probe)

    # Answers.

    def estimate(self, state: State) -> Estimate:
        assert self._u is not None
        arrays = {"u": self._u, "v": self._v, "multipliers": self.shaped(state.lam)}
        return Estimate.of(certify(self._model, arrays))

    def first_Bv(self) -> Floats:
        return self._product("B", self._model.B, self._model.start, "start")

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        if np.iscomplexobj(arrays["multipliers"]) and self._double.kind != "c":
            raise InvalidInput("solver.warm_start", "is complex, but this problem is real")
        Bv = self._product("B", self._model.B, arrays["v"], "solver.warm_start")
        return Bv, self._flat(arrays["multipliers"])
