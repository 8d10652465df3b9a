"""Time to the same objective, beside each case's fastest peer. `--ours` leaves the peers out.

Ours runs with its defaults until it has certified the accuracy. A peer needs no certificate: it
gets the loosest of its settings that reaches the accuracy, found by trying them in turn.
"""

import multiprocessing
import sys
import warnings
from functools import partial

from benchmarks import data
from benchmarks.cases import CASES, objective
from benchmarks.report import chosen, publish, save_plot
from benchmarks.timing import fastest_run, timed
from solvers import solve
from solvers.linalg import kernels

PATIENCE = 6
"""A peer is stopped once one try takes this many times as long as we do."""


def worth_trying(settings, fit, reaches, limit):
    """Spares the climb through counts of iterations, if one that outlasts the limit falls short."""
    each = timed(fit, settings[0])[0] / settings[0]
    count = next((count for count in settings if count * each > limit), settings[-1])
    seconds, solution = timed(fit, count)
    if reaches(solution):
        return settings
    data.note(f"    {count}: short of the goal after {seconds:.3g} s")
    return [more for more in settings if more > count] if seconds < limit else []


def time_peer(peer, problem, goal, limit):
    """None if no setting reaches the goal within the limit."""
    settings, fit = peer(problem)
    if "skglm" in peer.__name__:
        fit(settings[0])  # compiles

    def reaches(solution):
        return objective(problem, solution) <= goal

    if isinstance(settings[0], int):
        settings = worth_trying(settings, fit, reaches, limit)
    ours, theirs = multiprocessing.Pipe()

    def climb():
        for setting in settings:
            theirs.send("timed")
            seconds, solution = timed(fit, setting)
            theirs.send("untimed")
            if reaches(solution):
                return theirs.send(fastest_run(partial(fit, setting), seconds))
            data.note(f"    {setting:g}: short of the goal after {seconds:.3g} s")
        theirs.send(None)

    process = multiprocessing.get_context("fork").Process(target=climb)
    process.start()
    theirs.close()  # so that a peer's crash is an error here, and never counts as slowness
    heard = "untimed"
    while isinstance(heard, str):
        heard = ours.recv() if heard == "untimed" or ours.poll(limit) else None
    process.kill()
    process.join()
    return heard


def measure(name):
    make, accuracy, peers = CASES[name]
    problem = make()
    run = partial(solve, problem, tol=accuracy)
    seconds, result = timed(run)
    seconds = fastest_run(run, seconds)
    value = objective(problem, result.solution)
    assert result.status == "converged" and abs(value - result.objective) < 1e-8 * abs(value)
    data.note(f"{name}: {seconds:.4f} s, {result.iterations} iterations, gap {result.gap:.0e}")
    if "--ours" in sys.argv:
        return None
    best = min(value, solve(problem, tol=accuracy / 20).objective)
    limit = max(PATIENCE * seconds, 6)
    times = {
        key: time_peer(peer, problem, best + accuracy * abs(best), limit)
        for key, peer in peers.items()
    }
    data.note(f"  {times}")
    fastest = min(times, key=lambda key: times[key] or limit)
    return name, seconds, fastest if times[fastest] else " and ".join(times), times[fastest], limit


def draw(figure, measured):
    axes = figure.subplots()
    ratios = [(theirs or limit) / ours for _, ours, _, theirs, limit in measured]
    bars = axes.barh([row[0] for row in measured], [ratio - 1 for ratio in ratios], left=1)
    axes.bar_label(
        bars,
        [f" {'' if row[3] else '> '}{r:.1f} " for row, r in zip(measured, ratios, strict=True)],
    )
    axes.set(xscale="log", xlabel="peer's time ÷ ours", xlim=(0.2, 2 * max(ratios)))
    axes.axvline(1, color="black", linewidth=1)
    axes.invert_yaxis()


def main():
    warnings.simplefilter("ignore")
    kernels.compile_all()
    measured = []
    for name in filter(chosen, CASES):
        try:
            measured += filter(None, [measure(name)])
        except data.Missing as reason:
            data.note(f"{name}: {reason}")
    rows = [
        [
            name,
            f"{ours:.3g}",
            peer,
            *(
                f"{'' if theirs else '> '}{v:.3g}"
                for v in (theirs or limit, (theirs or limit) / ours)
            ),
        ]
        for name, ours, peer, theirs, limit in measured
    ]
    publish("speed", ["Case", "Ours, s", "Fastest peer", "Peer, s", "Peer ÷ ours"], rows)
    save_plot("speed", lambda figure: draw(figure, measured), (8, 4.8))


if __name__ == "__main__":
    main()
