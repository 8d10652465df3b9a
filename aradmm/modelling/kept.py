"""Solve a model that its tool states anew each time, as the steps of one `Program`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from aradmm.client import Client, Json
from aradmm.program import Program
from aradmm.transport import AradmmError
from solvers import InvalidInput

REFUSALS = (InvalidInput, AradmmError)
"""What a solve raises in this process, and on a server."""
_DOUBTFUL = 100
"""A gap above this many times the tolerance, as `stop="residual"` may leave, is not reported as
optimal. The factor is a judgement."""


class KeptModel:
    def __init__(self, client: Client | None) -> None:
        self._client = client
        self._program: Program | None = None
        self._problem: Json = {}
        self._solver: Json = {}

    def solve(
        self,
        problem: Json,
        solver: Json,
        verbose: bool = False,
        named: Callable[[Any], Any] = lambda result: result,
    ) -> Any:
        """The problem's arrays are kept for the next comparison, and must not change.

        `named` puts the tool's own names in the result, before its message is printed.
        """
        if not verbose:
            return named(self._solved(problem, solver))
        print(f"{'step':>8}{'objective':>18}{'gap':>10}{'seconds':>10}")
        result = named(self._solved(problem, solver | {"progress": _show}))
        print(result.message, *result.warnings, sep="\n")
        return result

    def _solved(self, problem: Json, solver: Json) -> Any:
        program = self._program
        self._program = None  # If this solve raises, the next one starts afresh.
        changes = _changes(self._problem, problem) if solver == self._solver else None
        result = None
        if program is not None and changes is not None:
            with suppress(*REFUSALS):  # The earlier job may be gone.
                result = program.solve(**changes)
        if program is None or result is None:
            program = Program(problem, self._client, **solver)
            result = program.solve()
        self._program, self._problem, self._solver = program, problem, solver
        return result


def outcome(result: Any, solver: Json) -> str:
    """The result's status, or `inaccurate` if it converged on a test that proves too little."""
    tolerance = solver.get("tol") or 1e-5  # This is the default when stopping on the residuals.
    if result.status == "converged" and not (result.gap or 0.0) <= _DOUBTFUL * tolerance:
        return "inaccurate"
    return str(result.status)


def _show(row: Json) -> None:
    """A row of the trace, if it has an answer to report."""
    if row["objective"] is not None:
        gap = np.nan if row["gap"] is None else row["gap"]
        print(f"{row['iteration']:>8}{row['objective']:>18.8e}{gap:>10.1e}{row['seconds']:>10.2f}")


def _changes(old: Json, new: Json) -> Json | None:
    """What turns one program into the other, or None if they have other fields or terms."""
    old_terms, new_terms = old.get("terms", ()), new.get("terms", ())
    if old.keys() != new.keys() or list(map(set, old_terms)) != list(map(set, new_terms)):
        return None
    changes = _differing(old, new)
    pairs = enumerate(zip(old_terms, new_terms, strict=True))
    terms = {at: _differing(before, after) for at, (before, after) in pairs}
    if terms := {at: fields for at, fields in terms.items() if fields}:
        changes["terms"] = terms
    return changes


def _differing(old: Json, new: Json) -> Json:
    return {name: x for name, x in new.items() if name != "terms" and not _same(old[name], x)}


def _same(old: Any, new: Any) -> bool:
    if not isinstance(new, sparse.csr_array):
        return np.array_equal(old, new)
    parts = ("shape", "indptr", "indices", "data")
    return all(np.array_equal(getattr(old, part), getattr(new, part)) for part in parts)
