"""Time a peer at the loosest of its settings that reaches a goal, in a process of its own."""

import multiprocessing
import os
import signal
from functools import partial

from benchmarks.timing import fastest_run, timed

_WARM_UP = 90
"""Seconds for a peer to load and compile, which are not counted."""


def peer_seconds(peer, problem, reaches, limit):
    """None if no setting reaches the goal within the limit."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(
        target=_climb, args=(peer, problem, reaches, limit, theirs)
    )
    process.start()
    theirs.close()  # so that a peer's crash is an error here, and never counts as slowness
    heard = "untimed"
    while isinstance(heard, str):
        patience = None if heard == "untimed" else limit if heard == "timed" else _WARM_UP
        heard = ours.recv() if ours.poll(patience) else None
    os.killpg(process.pid, signal.SIGKILL)  # with any helper that the peer has started
    process.join()
    return heard


def _climb(peer, problem, reaches, limit, pipe):
    os.setpgid(0, 0)
    pipe.send("warming")
    settings, fit = peer(problem)
    each = timed(fit, settings[0])[0]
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
            return pipe.send(fastest_run(partial(fit, setting), seconds))
    pipe.send(None)
