"""What a command reports: a result for a person to read, and an exit code for a script."""

from typing import Any

import numpy as np

from aradmm.client import Json, Result

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_NOT_CONVERGED = 3
EXIT_NO_SOLUTION = 4
EXIT_NO_SERVER = 5

# These limits are judgements.
_ROUNDING = 1e-9
"""A coefficient counts as zero if its effect is no more than this share of the largest one."""
_MOST_LISTED = 20
_MOST_COEFFICIENTS = 8
"""So many constraints and coefficients are listed, so that the summary fits on a screen."""


def say(text: str, stream: Any = None) -> None:
    """Print with control characters replaced, as a name from a file could steer the terminal."""
    print("".join(letter if letter.isprintable() else "?" for letter in text), file=stream)


def summarise(result: Result, relax_was_given: bool) -> None:
    steps = [f"{one['algorithm']} ({one['steps']})" for one in result.stages if one["steps"]]
    work = f"steps of {', '.join(steps)}" if steps else "no steps"
    if result.path is not None or result.statuses is not None:
        work = f"{result.iterations} {'programs' if result.statuses else 'fits'}"
    say(f"{result.status} in {result.solve_seconds:.3g} s, after {work}")
    if result.objective is not None:
        say(f"objective {result.objective:.10g}")
    for text in (result.message, *result.warnings):
        say(text)
    if result.conflict is not None:
        _conflict(result.conflict)
        if not relax_was_given:
            say("To find the least changes that mend the program, add --set relax=true")
    if result.relaxations:
        _listed(
            [
                f"{one['amount']:12.6g}  {_constraint(one['kind'], one)}"
                for one in result.relaxations
            ]
        )
    if result.path is not None:
        _cross_validation(result.path, result)
    if (coef := result.solution.get("coef")) is not None and coef.ndim == 1:
        _coefficients(coef, result)
    if result.quality is not None:
        say(_quality(result.quality))
        say(f"To apply the model: aradmm predict {result.id} FILE")


def _cross_validation(path: Json, result: Result) -> None:
    """Print the chosen weights, their score and any confusion matrix, if there is a score."""
    score = path["scores"][path["index"]]
    if score is None:
        return
    for name, value in (result.chosen or {}).items():
        say(f"chose {name} = {value:.5g}")
    error = path["standard_errors"][path["index"]]
    say(f"{path['metric']} on held-out folds {score:.5g} ± {error:.2g}")
    for label, counts in zip(result.classes or (), path["confusion"] or (), strict=False):
        say(f"{''.join(f'{count:7}' for count in counts)}  of true class {label}")


def _conflict(conflict: Json) -> None:
    with_rows = {row.get("term") for row in conflict["rows"]}
    lines = [_constraint("row", row) for row in conflict["rows"]]
    lines += [
        _constraint("term", one) for one in conflict["terms"] if one["index"] not in with_rows
    ]
    _listed(lines + [_constraint("variable", one) for one in conflict["variables"]])


def _constraint(kind: str, member: Json) -> str:
    name = member["name"] or f"{kind} {member['index']}"
    return f"{name} ({member['side']} bound)" if member["side"] else name


def _listed(lines: list[str]) -> None:
    for line in lines[:_MOST_LISTED]:
        say(f"  {line}")
    if len(lines) > _MOST_LISTED:
        say(f"  and {len(lines) - _MOST_LISTED} more, which the JSON result lists")


def _coefficients(coef: Any, result: Result) -> None:
    effects = coef * (result.feature_spreads or 1)
    count = int(np.sum(np.abs(effects) > _ROUNDING * np.abs(effects).max()))
    say(f"{count} of {coef.size} coefficients are nonzero. Effect is coefficient × spread.")
    say(f"  {'coefficient':>12}{'effect':>12}")
    for i in np.argsort(-np.abs(effects))[: min(_MOST_COEFFICIENTS, count)]:
        name = result.feature_names[i] if result.feature_names else i
        say(f"  {coef[i]:12.5g}{effects[i]:12.3g}  {name}")


def _quality(found: Json) -> str:
    where = f"On {found['rows'].replace('_', '-')} rows"
    if found["accuracy"] is not None:
        right, guessed = found["accuracy"], found["guessing"]
        return f"{where}: accuracy {right:.1%}, where always guessing gives {guessed:.1%}"
    r2 = "" if found["r2"] is None else f", R² {found['r2']:.3f}"
    return f"{where}: RMSE {found['rmse']:.4g}{r2}"
