"""Time a call, once or as the best of several."""

import time

BUDGET = 1
"""Seconds for repeating a run, the same for us and for a peer."""


def timed(run, *arguments):
    start = time.perf_counter()
    answer = run(*arguments)
    return time.perf_counter() - start, answer


def fastest_run(run, *earlier, budget=BUDGET):
    """The shortest of two to fifty runs, counting any `earlier` times."""
    times = list(earlier)
    while len(times) < 2 or (len(times) < 50 and sum(times) < budget):
        times.append(timed(run)[0])
    return min(times)
