"""Compile hot loops with numba on first use."""

import hashlib
import inspect
from collections.abc import Callable
from fractions import Fraction
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Annotated, Any, NamedTuple, ParamSpec, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from solvers.types import Floats, Indices, Sparse

P = ParamSpec("P")
R = TypeVar("R")

# A kernel's annotations are its numba signature, so that each is compiled exactly once. An
# array's alias gives its type, its number of axes, and whether it is read-only.
In: TypeAlias = Annotated[Floats, "float64", 1, True]
Out: TypeAlias = Annotated[Floats, "float64", 1, False]
In2: TypeAlias = Annotated[Floats, "float64", 2, True]
Out2: TypeAlias = Annotated[Floats, "float64", 2, False]
Single2: TypeAlias = Annotated[NDArray[Any], "float32", 2, False]
Ints: TypeAlias = Annotated[NDArray[np.uint32], "uint32", 1, True]
OutInts: TypeAlias = Annotated[NDArray[np.uint32], "uint32", 1, False]
Places: TypeAlias = Annotated[Indices, "intp", 1, False]
# A named tuple of such fields will do as well, if none of its arrays is read-only.


class _Callee(NamedTuple):
    """A function that kernels may call."""

    source: Any
    """The plain Python function."""
    compiled: Callable[[], object]
    """Returns its compiled form, which it makes only once."""


_compilers: list[Callable[[], object]] = []
_callees: dict[Callable[..., object], _Callee] = {}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compiles a function on first use. Kernels may call each other.

    Its sums may be reordered, so that its loops vectorise. NaN and infinity keep their meaning.
    """
    return _lazily(function, {"reassoc", "contract"})


def exact_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel whose operations are rounded exactly as they are written."""
    return _lazily(function, set())


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Lets kernels call a function, which stays plain Python for all other callers."""

    @cache
    def compiled() -> Any:
        jit = _numba().njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
        return jit(_linked(function))

    _callees[function] = _Callee(function, compiled)
    return function


def fma(a: float, b: float, c: float) -> float:
    """ab + c, rounded once. In a kernel it is one instruction."""
    return float(Fraction(a) * Fraction(b) + Fraction(c))


@cache
def _numba() -> Any:
    """Importing numba takes a while, so a process that only validates never does."""
    import numba
    from numba import extending

    # Within a kernel, `fma` becomes LLVM's instruction. An intrinsic is given its arguments' types,
    # and returns a signature and a function that emits the code.
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    def instruction(_context: Any, a: Any, b: Any, c: Any) -> Any:
        signature = a(a, b, c)
        return signature, emit

    def implementation(a: Any, b: Any, c: Any) -> Any:
        return lambda a, b, c: fused(a, b, c)

    fused = extending.intrinsic(instruction)
    extending.overload(fma, strict=False)(implementation)
    return numba


def _lazily(function: Callable[P, R], fastmath: set[str]) -> Callable[P, R]:
    @cache
    def compiled() -> Any:
        from solvers.linalg.kernel_cache import KernelCache

        signature = tuple(map(_numba_type, _annotations(function)))
        flags = {"nogil": True, "error_model": "numpy", "fastmath": fastmath or False}
        dispatcher = _numba().njit(no_cfunc_wrapper=True, **flags)(_linked(function))
        dispatcher._cache = KernelCache(function, f"{_digest(function)} {signature}")
        dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    @wraps(function)
    def call(*args: Any) -> Any:
        return compiled()(*args)

    _callees[call] = _Callee(function, compiled)
    _compilers.append(compiled)
    return cast(Callable[P, R], call)


def _called(function: Any) -> dict[str, _Callee]:
    """The kernels and helpers that a function names, by those names."""
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {
        name: _callees[x] for name, x in named.items() if inspect.isfunction(x) and x in _callees
    }


def _linked(function: Any) -> FunctionType:
    """A copy that calls the compiled forms of the kernels and helpers that it names."""
    compiled = {name: callee.compiled() for name, callee in _called(function).items()}
    return FunctionType(function.__code__, function.__globals__ | compiled)


@cache
def _digest(function: Any) -> str:
    """A hash of the function's file, the constants that it names and all that it calls."""
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    parts: list[object] = [x for x in named if isinstance(x, int | float)]
    parts += [_digest(callee.source) for callee in _called(function).values()]
    text = Path(function.__code__.co_filename).read_bytes() + repr(parts).encode()
    return hashlib.sha256(text).hexdigest()[:12]


def _annotations(owner: Any) -> list[Any]:
    return [parameter.annotation for parameter in inspect.signature(owner).parameters.values()]


def _numba_type(annotation: Any) -> Any:
    types = _numba().types
    if annotation in (int, float, bool):
        return _numba().typeof(annotation())
    if hasattr(annotation, "_fields"):
        return types.BaseTuple.from_types([*map(_numba_type, _annotations(annotation))], annotation)
    name, dimensions, readonly = annotation.__metadata__
    return types.Array(getattr(types, name), dimensions, "C", readonly=readonly)


def compile_all(backwards: bool = False) -> None:
    for compiler in _compilers[:: -1 if backwards else 1]:
        compiler()


def sparse_parts(matrix: Sparse) -> tuple[Ints, Ints, Floats]:
    """Unsigned indices spare a kernel the test for negative ones."""
    starts, indices = (x.astype(np.int32, copy=False) for x in (matrix.indptr, matrix.indices))
    return starts.view(np.uint32), indices.view(np.uint32), matrix.data
