"""CVXPY's conic data as a composite problem, cleared of the rounding error that CVXPY leaves in."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from cvxpy import settings
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from numpy.typing import NDArray
from scipy import sparse

from solvers.errors import InvalidInput
from solvers.linalg.csr import Csr
from solvers.problems.programs.model.convexity import convexity
from solvers.types import Floats, Json

# These thresholds are judgements.
_NOISE = 1e-14
"""Rounding can leave this share of a coefficient in another one that should have cancelled."""
_TINY = 1e-13
"""A row is tiny in itself if none of its coefficients is larger than this."""
_SHIFTS = (0.0, 1e-15, 1e-13, 1e-11, 1e-9)
"""These shares of P's size are added to its diagonal in turn, until it is positive semidefinite.
CVXPY calls a matrix convex with eigenvalues down to −1e-10."""


def composite(data: Json) -> Json:
    problem = {"type": "composite", "q": data[settings.C], "terms": list(_terms(data))}
    problem["constant"] = float(data[settings.OFFSET])
    if settings.P in data:
        problem["P"] = _convex(sparse.csr_array(data[settings.P]))
    return problem


def _convex(P: sparse.csr_array) -> sparse.csr_array:
    """P with the least of `_SHIFTS` that makes it convex, or with none if none does."""
    if (P.data > 0).all() and P.nnz == np.count_nonzero(P.diagonal()):
        return P  # It is a positive diagonal, as a sum of squares gives.
    P = sparse.csr_array((P + P.T) / 2)
    sizes = abs(P).sum(axis=1)
    if not np.isfinite(sizes).all():
        return P
    for shift in _SHIFTS:
        extra = shift * max(sizes.max(), 1.0) * (sizes > 0)
        shifted: sparse.csr_array = P + sparse.diags_array(extra).tocsr() if shift else P
        with suppress(InvalidInput):
            convexity(Csr.of(shifted))
            return shifted
    return P


def _terms(data: Json) -> Iterator[Json]:
    """CVXPY asks that b − Ax lie in the cones, which come in this order."""
    dims = data[ConicSolver.DIMS]
    A, b = -sparse.csr_array(data[settings.A]), -data[settings.B]
    if noise := _noise(A, b, data["equality_sizes"], dims.zero + dims.nonneg):
        A.data[np.isin(A.tocoo().row, noise)] = 0
        b[noise] = 0
    cones: list[tuple[str, int, Json]] = [
        ("zero", dims.zero, {}),
        ("nonnegative", dims.nonneg, {}),
        ("second_order_cone", sum(dims.soc), {"sizes": list(map(int, dims.soc))}),
        ("psd_cone", sum(k * (k + 1) // 2 for k in dims.psd), {"sizes": list(map(int, dims.psd))}),
        ("exponential_cone", 3 * dims.exp, {}),
        ("power_cone", 3 * len(dims.p3d), {"exponents": list(map(float, dims.p3d))}),
    ]
    start = 0
    for function, count, fields in cones:
        rows = slice(start, start + count)
        start += count
        if function == "nonnegative" and np.isinf(b[rows]).any():
            # A term's b must be finite, so Ax − b ≥ 0 is stated as a box with b as its lower bound.
            function, fields = "box", {"lower": b[rows].copy()}
            b = b.copy()
            b[rows] = 0
        if count:
            yield {"function": function, "A": _row_block(A, rows), "b": b[rows], **fields}


def _row_block(A: sparse.csr_array, rows: slice) -> sparse.csr_array:
    """The same as A[rows], but faster. SciPy's slicing takes longer than a small model's step."""
    starts = A.indptr[rows.start : rows.stop + 1]
    own = slice(starts[0], starts[-1])
    parts = A.data[own], A.indices[own], starts - starts[0]
    return sparse.csr_array(parts, shape=(len(starts) - 1, A.shape[1]))


def _noise(A: sparse.csr_array, b: Floats, equalities: Sequence[int], linear: int) -> list[int]:
    """The linear rows that are only rounding error, which scaling would turn into constraints.

    CVXPY splits a complex equality into its real part and then its imaginary part, and either may
    be the other's rounding error. Any other row must be tiny in itself, and beside what its
    variables have in other rows.
    """
    if not A.nnz:
        return []
    peaks = np.zeros(len(b))
    filled = np.diff(A.indptr) > 0
    peaks[filled] = np.maximum.reduceat(np.abs(A.data), A.indptr[:-1][filled])
    suspects = np.flatnonzero(((peaks > 0) | (b != 0)) & (peaks <= _NOISE * peaks.max()))
    if not (suspects < linear).any():
        return []

    sizes = abs(A)
    column_peaks = None  # They are only computed if some row needs them.
    ends = np.cumsum([0, *equalities])
    noise = []
    doubtful = 0  # This counts the rows of noise that the user may have meant.
    for row in suspects[suspects < linear]:
        own = sizes[[row]]
        twins = _twins(row, equalities, ends)
        if any(_swamps(sizes[rows], b[rows], own, b[row]) for rows in twins):
            noise.append(int(row))
            if b[row] and own.nnz:
                doubtful += 1
            continue
        if column_peaks is None:
            column_peaks = sizes.max(axis=0).toarray()
        swamped = (own.data <= _NOISE * column_peaks[own.indices]).all()
        if swamped and peaks[row] <= _TINY and not b[row]:
            noise.append(int(row))
            doubtful += 1
    if doubtful:
        warnings.warn(
            f"{doubtful} row(s) of the constraints are over 1e14 times smaller than others on the "
            "same variables, and were left out as rounding error. Scale up any that is meant.",
            stacklevel=2,
        )
    return noise


def _twins(row: int, equalities: Sequence[int], ends: NDArray[np.intp]) -> list[slice]:
    """The rows of each equality that could be the other part of this row's complex equality.

    Such an equality is next to the row's own, and has the same size. An inequality has no twin.
    """
    own = int(np.searchsorted(ends, row, side="right")) - 1
    if own >= len(equalities):
        return []
    return [
        slice(ends[other], ends[other + 1])
        for other in (own - 1, own + 1)
        if 0 <= other < len(equalities) and equalities[other] == equalities[own]
    ]


def _swamps(twin: sparse.csr_array, twin_b: Floats, row: sparse.csr_array, b: float) -> bool:
    """Whether the row and its b are small enough to be the twin's rounding error."""
    size = twin.data.max(initial=0.0)
    shares_variables = not row.nnz or np.isin(row.indices, twin.indices).any()
    has_small_coefficients = row.data.max(initial=0.0) <= _NOISE * size
    has_small_b = abs(b) <= _NOISE * max(size, *np.abs(twin_b))
    return bool(shares_variables and has_small_coefficients and has_small_b)
