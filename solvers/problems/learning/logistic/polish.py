"""Refine l1-penalised logistic regression by proximal Newton steps on a working set."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from solvers.linalg.vectors import inner
from solvers.problems.learning.lasso_polish import refine, working_set
from solvers.problems.learning.logistic.block import LogisticBlock
from solvers.problems.learning.penalties import Penalty
from solvers.types import Floats


def newton_steps(
    rows: LogisticBlock, model: Floats, penalty: Penalty, count: int, sweeps: int
) -> Iterator[Floats]:
    """Each step solves a weighted lasso, and backtracks until the objective falls."""
    width = len(penalty.l1)
    intercept = len(model) > width
    margins = rows.margins(model)
    value = rows.loss(margins) + penalty.value(model[:width])
    for _ in range(count):
        w, wrong = model[:width], expit(-margins)
        pull = rows.signs * rows.weights * wrong
        # A row far on the wrong side has no curvature, which would allow an endless step.
        curvature = rows.weights * np.maximum(wrong * np.maximum(expit(margins), 1e-6), 1e-100)
        chosen = working_set(w, rows.design.transpose_times(pull), penalty)
        whole = rows.design.dense and 4 * len(chosen) > width  # not worth copying the columns
        chosen = np.arange(width) if whole else chosen
        columns = rows.design if whole else rows.design.columns(chosen)
        local = columns.weighted(curvature)
        local = local.centred() if intercept else local
        residual = np.divide(pull, np.sqrt(curvature), out=0 * pull, where=curvature > 0)
        rough = columns.stored > 10**6 and sweeps <= 400
        step = np.zeros_like(model)
        step[chosen] = (
            refine(local, residual, w[chosen], penalty[chosen], sweeps, rough) - w[chosen]
        )
        if intercept:
            shift = inner(local.moved * columns.scale, step[chosen])
            step[-1] = (pull.sum() / curvature.sum() - shift) / rows.unit
        change = rows.margins(step)
        for length in 0.5 ** np.arange(30):
            trial = rows.loss(margins + length * change) + penalty.value(w + length * step[:width])
            if trial <= value * (1 + 1e-14):
                break
        else:
            return
        model, margins, value = model + length * step, margins + length * change, trial
        yield model
