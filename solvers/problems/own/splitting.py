"""ADMM's view of the user's own problem.

The loop works on flat vectors of doubles, in which a complex entry is two real ones. The user's
functions get arrays of their own shape and type. Each may overwrite its target, and may return
memory that it will use again.
"""

from functools import cached_property
from math import ceil, prod, sqrt
from typing import Any

import numpy as np

from solvers.algorithms.admm.capabilities import WithoutGap
from solvers.algorithms.admm.splitting import Hints, Splitting, State
from solvers.errors import InvalidInput
from solvers.linalg.vectors import dot, largest, norm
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
        self.first_sizes = [0.0, 0.0]
        if stated.b is not None:
            b = stated.b if stated.b.ndim else np.full(stated.shape, stated.b)
            self.b = self._flat(b)
        self._u: Numbers | None = None
        self._v = stated.start
        """Copies of what the last two subproblems returned."""
        self._returned: dict[str, Numbers] = {}
        """The originals. Freeing them at once would let the C library hand the functions' temporary
        memory back to the system, and getting it again can double the time of a call."""

    # Between the loop's vectors and the user's arrays.

    def _flat(self, x: Numbers) -> Floats:
        return np.ascontiguousarray(x, self._double).reshape(-1).view(np.float64)

    def _copy(self, x: Numbers, dtype: np.dtype[Any], factor: complex = 1) -> Numbers:
        """Returns factor·x in recycled memory, as fresh pages would cost more than the copy."""
        doubles = ceil(x.size * dtype.itemsize / 8)
        out = self.buffers.empty(doubles).view(dtype)[: x.size].reshape(x.shape)
        if factor == 1:
            out[...] = x
        else:
            np.multiply(x, factor, out=out)
        return out

    def shaped(self, vector: Floats) -> Numbers:
        return vector.view(self._double).reshape(self._model.shape)

    # The subproblems.

    def solve_u(self, target: Floats, tau: float) -> Floats:
        stated = self._model
        own_target = self._copy(self.shaped(target), stated.dtype)
        u = self._call("solve_u", own_target, tau, target)
        if u is None:
            return np.full(self.size, np.nan)
        self._require_shape_of_u(u)
        self._u = self._copy(u, u.dtype)
        return self._product("A", stated.A, self._u)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        stated = self._model
        sign = -1 if stated.solve_v_is_prox else 1
        own_target = self._copy(self.shaped(target), stated.dtype, sign)
        return self._product("B", stated.B, self._checked_v(own_target, tau, target))

    def _checked_v(self, own_target: Numbers, tau: float, target: Floats) -> Numbers:
        stated = self._model
        v = self._call("solve_v", own_target, tau, target)
        if v is None:
            return np.full(stated.start.shape, np.nan)
        if v.shape != stated.start.shape:
            raise InvalidInput(
                "solve_v", f"returned the shape {v.shape}, but `start` has {stated.start.shape}"
            )
        self._v = self._copy(v, v.dtype)
        return self._v

    def _call(self, name: str, own_target: Numbers, tau: float, target: Floats) -> Numbers | None:
        """What the user's function returns, or None if the iterates have overflowed."""
        try:
            # A NumPy scalar would turn single precision into double.
            returned = getattr(self._model, name)(own_target, float(tau))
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
        self._require_real_if_stated_so(name, array)
        if not np.isfinite(array).all():
            if self._has_diverged(target, tau):
                return None
            fault = "NaN" if np.isnan(array).any() else "an infinity"
            raise InvalidInput(name, f"returned {fault} for a finite target, at τ = {tau:.3g}")
        self.rounding = max(self.rounding, float(np.finfo(array.dtype).eps))
        self._returned[name] = array
        return array

    def _require_real_if_stated_so(self, name: str, array: Numbers) -> None:
        if array.dtype.kind == "c" and self._double.kind != "c":
            raise InvalidInput(
                name, "has complex values, but the problem is real; make `start` complex"
            )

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

    def _product(self, name: str, operator: LinearMap, x: Numbers) -> Floats:
        if isinstance(operator, Multiple):
            if operator.factor == 1 and x.dtype == self._double:
                return self._flat(x)
            return self._flat(self._copy(x, self._double, operator.factor))
        product = operator.times(x)
        self._require_real_if_stated_so(name, product)
        if np.isnan(product).any() and not self._has_diverged(np.abs(x).astype(float), 1.0):
            raise InvalidInput(name, "turned a finite array into NaN")
        # An operator may write each of its products to the same memory.
        return self._flat(self._copy(product, self._double))

    # The stopping test.

    def adjoint_norm(self, x: Floats) -> float:
        A = self._model.A
        has_real_u = self._u is not None and not np.iscomplexobj(self._u)
        if isinstance(A, Multiple) and not (has_real_u and self._double.kind == "c"):
            return abs(A.factor) * sqrt(dot(x, x))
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

    def size_of_adjoint_terms(self, state: State) -> float:
        if isinstance(self._model.A, Multiple):  # Each entry of Aᵀλ has one term.
            return state.dual_scale
        return super().size_of_adjoint_terms(state)

    # Answers.

    def estimate(self, state: State) -> Estimate:
        assert self._u is not None
        arrays = {"u": self._u, "v": self._v, "multipliers": self.shaped(state.lam)}
        arrays["_first_sizes"] = np.array(self.first_sizes)
        return Estimate.of(certify(self._model, arrays))

    def first_Bv(self) -> Floats:
        return self._product("B", self._model.B, self._model.start)

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        self._require_real_if_stated_so("solver.warm_start", arrays["multipliers"])
        self.first_sizes[:] = arrays["_first_sizes"].tolist()
        Bv = self._product("B", self._model.B, arrays["v"])
        return Bv, self._flat(arrays["multipliers"])
