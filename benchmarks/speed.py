"""Time to the same objective, beside each case's fastest peer. `--ours` leaves the peers out.

Ours runs with its defaults until it has certified the accuracy. A peer needs no certificate: it
gets the loosest of its settings that reaches the accuracy, found by trying them in turn.
"""

import multiprocessing
import sys
import time
import warnings
from functools import partial

from benchmarks import data
from benchmarks.cases import CASES, objective
from benchmarks.report import chosen, publish, save_plot
from solvers import kernels, solve

PATIENCE = 6
"""A peer is stopped once one try takes this many times as long as we do."""


def best_of(run, budget=1.5):
    """The shortest of up to nine runs within the budget, and the last one's answer."""
    times = []
    while len(times) < 9 and sum(times) < budget:
        start = time.perf_counter()
        answer = run()
        times.append(time.perf_counter() - start)
    return min(times), answer


def time_peer(peer, problem, goal, limit):
    """None if no setting reaches the goal within the limit."""
    settings, fit = peer(problem)
    if "skglm" in peer.__name__:
        fit(settings[0])  # compiles
    ours, theirs = multiprocessing.Pipe()

    def climb():
        if isinstance(
            settings[0], int
        ):  # iterations: first see whether any count that fits will do
            each = best_of(partial(fit, settings[0]), 1e-9)[0] / settings[0]
            most = max(count for count in settings if count * each < limit or count == settings[0])
            theirs.send(None)
            solution = fit(most)
            theirs.send(None)
            if objective(problem, solution) > goal:
                return theirs.send(0)
        for setting in settings:
            seconds, solution = best_of(partial(fit, setting), 1e-9)
            theirs.send(None)
            if objective(problem, solution) <= goal:
                again = best_of(partial(fit, setting))[0] if seconds < 1.5 else seconds
                return theirs.send(min(seconds, again))
            theirs.send(None)
        theirs.send(0)

    process = multiprocessing.get_context("fork").Process(target=climb)
    process.start()
    theirs.close()  # so that a peer's crash is an error here, and never counts as slowness
    seconds = None
    while seconds is None and ours.poll(limit * (1.5 if isinstance(settings[0], int) else 1)):
        seconds = ours.recv()
    process.kill()
    process.join()
    return seconds or None


def measure(name):
    make, accuracy, peers = CASES[name]
    problem = make()
    seconds, result = best_of(lambda: solve(problem, tol=accuracy), 3)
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
    seconds = min(seconds, best_of(lambda: solve(problem, tol=accuracy))[0])  # the machine drifts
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
