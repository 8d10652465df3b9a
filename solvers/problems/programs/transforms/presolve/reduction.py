"""The program that the rules leave, and the postsolve that takes its answer to the whole program's.

The removed rows get their multipliers in the reverse order of removal. Meanwhile each variable's z
is minus its reduced cost under the multipliers so far. A singleton row takes over the z of the
bound that it gave. A forcing row gets the least multiplier that gives its variables' z the signs of
their bounds.
"""

import numpy as np

from solvers.linalg.csr import Csr
from solvers.linalg.kernels import Out, Places, kernel
from solvers.problems.programs.model.program import Numbers
from solvers.problems.programs.transforms.presolve.rules import (
    FORCED_TO_UPPER,
    KEPT,
    NOWHERE,
    REDUNDANT,
    SINGLETON,
    Record,
    apply_rules,
)
from solvers.problems.programs.transforms.shift import moved
from solvers.types import Floats


class Reduction:
    def __init__(self, whole: Numbers) -> None:
        self._whole = whole
        self._outcome = apply_rules(whole, whole.A.transposed())
        record = self._outcome.record
        is_fixed = record.x_lower == record.x_upper
        self.rows = np.flatnonzero(record.fates == KEPT)
        self.variables = np.flatnonzero(~is_fixed)
        """These two are the ones that remain."""
        self._fixed_x = np.where(is_fixed, record.x_lower, 0.0)

    def reduced(self) -> Numbers:
        rows, variables, record = self.rows, self.variables, self._outcome.record
        p = moved(self._whole, self._fixed_x)
        return Numbers(
            _submatrix(p.P, variables, variables),
            p.q[variables],
            p.constant,
            _submatrix(p.A, rows, variables),
            p.lower[rows],
            p.upper[rows],
            record.x_lower[variables],
            record.x_upper[variables],
        )

    def restored(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The whole program's x, y and z."""
        whole_x = self._fixed_x.copy()
        whole_x[self.variables] = x
        gradient = self._whole.P.times(whole_x) + self._whole.q
        return whole_x, *self.restored_multipliers(y, z, gradient)

    def restored_multipliers(
        self, y: Floats, z: Floats, gradient: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """With no `gradient` of the objective, this restores a proof of infeasibility."""
        whole_y = np.zeros(len(self._whole.lower))
        whole_y[self.rows] = y
        whole_z = -gradient - self._whole.A.transpose_times(whole_y)
        whole_z[self.variables] = z
        _undo(self._whole, self._outcome.record, self._outcome.removed, whole_y, whole_z)
        _drop_traces(self._whole, self._outcome.record, whole_z)
        return whole_y, whole_z

    def restricted_multipliers(self, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        """The reduced program's, for the whole one's. Those of removed rows go to the bounds."""
        removed_y = y.copy()
        removed_y[self.rows] = 0.0
        z = z + self._whole.A.transpose_times(removed_y)
        return y[self.rows], z[self.variables]

    def contradiction(self) -> tuple[Floats, Floats] | None:
        """The y and z that would prove it, if the rules found a row that cannot hold."""
        if self._outcome.impossible_row == NOWHERE:
            return None
        y = np.where(self.rows == self._outcome.impossible_row, self._outcome.impossible_sign, 0.0)
        whole_y = np.zeros(len(self._whole.lower))
        whole_y[self.rows] = y
        z = -self._whole.A.transpose_times(whole_y)
        return self.restored_multipliers(y, z[self.variables])


@kernel
def _undo(p: Numbers, record: Record, removed: Places, y: Out, z: Out) -> None:
    A = p.A
    for i in removed[::-1]:
        fate = record.fates[i]
        if fate == REDUNDANT:
            continue
        # The multiplier cancels the z of one variable, which is then exactly zero.
        cancelled = np.intp(NOWHERE)
        for k in range(A.starts[i], A.starts[i + 1]):
            j = np.intp(A.columns[k])
            wanted = z[j] / A.values[k]
            if fate == SINGLETON:
                decides = i == (record.upper_rows[j] if z[j] > 0 else record.lower_rows[j])
            elif fate == FORCED_TO_UPPER:
                decides = i == record.forcing_rows[j] and wanted > y[i]
            else:
                decides = i == record.forcing_rows[j] and wanted < y[i]
            if decides:
                y[i] = wanted + 0.0  # Adding zero turns −0 into 0.
                cancelled = j
        if cancelled == NOWHERE:
            continue
        for k in range(A.starts[i], A.starts[i + 1]):
            z[A.columns[k]] -= A.values[k] * y[i]
        z[cancelled] = 0.0


@kernel
def _drop_traces(p: Numbers, record: Record, z: Out) -> None:
    """Rounding can leave a variable a trace of z towards a bound that it is not on."""
    for j in range(z.size):
        bound = p.x_upper[j] if z[j] > 0 else p.x_lower[j]
        is_fixed = record.x_lower[j] == record.x_upper[j]
        if z[j] == 0 or abs(bound) == np.inf or (is_fixed and bound != record.x_lower[j]):
            z[j] = 0.0


@kernel
def _submatrix(M: Csr, rows: Places, columns: Places) -> Csr:
    places = np.full(M.width, NOWHERE)
    for place, j in enumerate(columns):
        places[j] = place
    starts = np.zeros(rows.size + 1, np.uint32)
    new_columns = np.empty(M.values.size, np.uint32)
    values = np.empty(M.values.size)
    count = 0
    for at, i in enumerate(rows):
        for k in range(M.starts[i], M.starts[i + 1]):
            if places[M.columns[k]] != NOWHERE:
                new_columns[count] = places[M.columns[k]]
                values[count] = M.values[k]
                count += 1
        starts[at + 1] = count
    return Csr(starts, new_columns[:count], values[:count], columns.size)
