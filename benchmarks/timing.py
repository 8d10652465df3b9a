"""Time a call, once or as the best of several."""

import time

BUDGET = 3
"""Seconds for repeating a run, the same for us and for a peer."""


def timed(run, *arguments):
    start = time.perf_counter()
    answer = run(*arguments)
    return time.perf_counter() - start, answer


def fastest_run(run, *earlier):
    """The shortest of two to nine runs, counting any `earlier` times."""
    times = list(earlier)
    while len(times) < 2 or (len(times) < 9 and sum(times) < BUDGET):
        times.append(timed(run)[0])
    return min(times)


def briefly(run):
    """The best of three where that is quick, with the answer."""
    times = []
    while len(times) < 3 and sum(times) < 0.7:
        began, answer = time.perf_counter(), run()
        times.append(time.perf_counter() - began)
    return min(times), answer
