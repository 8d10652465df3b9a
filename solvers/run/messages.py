"""What a result says about how its run ended."""

from solvers.run.best import Best
from solvers.run.options import Options
from solvers.types import Status

COLD_START = "The warm start holds no solution to start from, so this job started from zero."
_SUSPICIOUS_GAP_RATIO = 100
"""A job that stopped on its residuals is warned if its gap is over this many times the tolerance.
It is a judgement: residuals do not bound the gap, so a small excess is usual and no news."""
INTERRUPTED: dict[Status, str] = {
    "time_limit": "The time limit came first; this is the best answer so far. Raise time_limit, "
    "or warm-start a new job from this one.",
    "cancelled": "Cancelled; this is the best answer so far. Warm-start a new job from this one "
    "to go on.",
}


def advice(options: Options, *remedies: str) -> str:
    """A sentence of the remedies. It adds the default method, if the job did not have all of it."""
    if options.method != "auto":
        remedies += ("use method auto",)
    elif not options.polishes:
        remedies += ("leave polish out",)
    return _either(*remedies)


def _either(*remedies: str) -> str:
    *first, last = remedies
    return f"{', '.join(first)}, or {last}." if first else f"{last}."


def _unfinished(status: Status, options: Options) -> str:
    if status == "max_iterations":
        remedies = advice(options, "Raise max_iterations", "loosen tol")
        return f"The iteration limit came first; this is the best answer so far. {remedies}"
    if status == "diverged":
        default_penalty = ["leave penalty out"] if options.penalty else []
        remedies = advice(options, "Rescale the data", *default_penalty)
        return f"The iterates overflowed; this is the best answer before that. {remedies}"
    return INTERRUPTED[status]


def _without_gap(status: Status, options: Options) -> str:
    """The answer is the last iterate, and no algorithm but ADMM can help."""
    if status == "converged":
        return (
            f"The residuals met the tolerance of {options.tolerance:g}. "
            "The answer is the last iterate; this problem has no gap to certify."
        )
    if status in INTERRUPTED:
        return INTERRUPTED[status].replace("the best answer so far", "the last iterate")
    other_method = [] if options.automatic else ["use method aradmm_plus"]
    if status == "diverged":
        remedies = _either("Check that both subproblems return their minimisers", *other_method)
        return f"The iterates overflowed; this is the last iterate before that. {remedies}"
    remedies = _either("Raise max_iterations", "loosen tol", *other_method)
    return f"The iteration limit came first; this is the last iterate. {remedies}"


def describe(status: Status, best: Best, options: Options, has_gap: bool) -> tuple[str, list[str]]:
    """The message, and any warnings."""
    if not has_gap:
        return _without_gap(status, options), []
    answer = best.candidate
    gap, tolerance = best.gap, options.tolerance
    if answer is not None and answer.verdict is not None:
        return answer.verdict.message, []
    if status != "converged":
        return _unfinished(status, options), []
    if gap > tolerance:  # only a job that stops on its residuals converges with such a gap
        warnings = []
        if gap > _SUSPICIOUS_GAP_RATIO * tolerance:
            warnings.append(
                f"Small residuals do not prove a good answer: the gap is {gap:.1e}. "
                'Set stop to "gap" for a certified one.'
            )
        return f"The residuals met the tolerance. The gap is {gap:.1e}.", warnings
    if answer is not None and answer.error is None:
        return f"The objective is certified within {gap:.1e} of the optimum, relatively.", []
    return f"The optimality conditions hold to {gap:.1e}; no dual bound applies here.", []
