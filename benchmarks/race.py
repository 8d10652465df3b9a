"""Time a peer at the loosest of its settings that reaches a goal, in a process of its own."""

import multiprocessing
import os
import signal
from contextlib import contextmanager
from functools import partial

from benchmarks.timing import BUDGET, fastest_run, timed

_WARM_UP = 90
"""Seconds for a peer to load and compile, which are not counted."""


def peer_seconds(peer, problem, reaches, limit, warms=True):
    """None if no setting reaches the goal within the limit. A peer that `warms` runs once first."""
    with _apart(partial(_climb, peer, problem, reaches, limit, warms)) as pipe:
        heard = "untimed"
        while isinstance(heard, str):
            patience = None if heard == "untimed" else limit if heard == "timed" else _WARM_UP
            heard = pipe.recv() if pipe.poll(patience) else None
        return heard


def within(limit, run):
    """Its seconds and its answer, or None if it takes longer."""
    with _apart(lambda pipe: pipe.send(timed(run))) as pipe:
        return pipe.recv() if pipe.poll(limit + 0.2) else None


@contextmanager
def _apart(work):
    """A peer's crash is an EOFError, so that it never counts as slowness unnoticed."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=work, args=(theirs,))
    process.start()
    os.setpgid(process.pid, process.pid)
    theirs.close()
    try:
        yield ours
    finally:
        os.killpg(process.pid, signal.SIGKILL)  # with any helper that the peer has started
        process.join()


def _climb(peer, problem, reaches, limit, warms, pipe):
    pipe.send("warming")
    settings, fit = peer(problem)
    each = timed(fit, settings[0])[0] if warms else 0.0
    pipe.send("untimed")
    if isinstance(settings[0], int):  # counts of iterations: see first whether any can do
        count = next((n for n in settings if n * each / settings[0] > limit), settings[-1])
        seconds, solution = timed(fit, count)
        if not reaches(solution):
            settings = [more for more in settings if more > count and seconds < limit]
    for setting in settings:
        pipe.send("timed")
        seconds, solution = timed(fit, setting)
        pipe.send("untimed")
        if reaches(solution):
            once = not warms and seconds > BUDGET
            return pipe.send(seconds if once else fastest_run(partial(fit, setting), seconds))
    pipe.send(None)
