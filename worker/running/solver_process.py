"""The process that solves. It stays warm between jobs, and its slot may kill it at any time."""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from solvers import solve
from solvers.errors import InvalidInput
from solvers.linalg import kernels
from solvers.linalg.threads import set_threads, threads
from solvers.machine import CORES, limit_memory
from solvers.problems import PROBLEMS
from solvers.run.checkpoint import Checkpoint
from solvers.run.driver import Run
from solvers.run.series import SeriesRun, begin
from solvers.run.trace import TraceRow
from worker.errors import Damaged
from worker.jobs.coordinator import RemoteBlocks, Stopped
from worker.jobs.intake import require_memory
from worker.jobs.loading import Loaded, load
from worker.logs import configure_logging, log
from worker.processes import Channel
from worker.running.messages import (
    ORDERS,
    Done,
    Failed,
    Heartbeat,
    Order,
    Outcome,
    Paused,
    Ready,
    Solve,
    Stop,
    Working,
)
from worker.running.quality import described, validation
from worker.settings import Settings
from worker.store.backend import Backend
from worker.store.bundle import Bundle, writing
from worker.store.files import is_disk_full
from worker.store.job import Job, Progress, Stage, Summary, Update

FULL_TRACE = 20_000
_STATE = "_state/"


def is_traced(iteration: int) -> bool:
    """Every row at first, then about a thousand each time their number doubles."""
    return iteration <= FULL_TRACE or not iteration % (1 << (iteration.bit_length() - 11))


class Attempt:
    def __init__(self, backend: Backend, channel: Channel[Order], order: Solve) -> None:
        self._backend, self._channel, self._job = backend, channel, Job.parse(order.job)
        self._warm_file, self._stop = order.warm_file, order.stop
        self._started = self._heard = self._listened = time.perf_counter()
        self._rows: list[TraceRow] = []
        self._checked: TraceRow | None = None
        self._last: TraceRow | None = None
        self._progress = Progress()
        self._saves, self._remote = 0, list[RemoteBlocks]()
        _share_cores(order.threads)

    def run(self) -> Outcome:
        try:
            return self._solve()
        except InvalidInput as error:
            return Failed(title="Invalid input", detail=str(error))
        except Damaged as error:
            return Failed(title="Damaged data", detail=str(error))
        except MemoryError:
            return Failed(title="Out of memory", detail="The job ran out of memory. Use less data.")
        except Stopped:
            return Paused()
        except Exception as error:
            log.exception("job=%s raised", self._job.id)
            return Failed(
                title="Solver error", detail=f"{type(error).__name__}; the worker's log has more."
            )
        finally:
            for blocks in self._remote:
                blocks.close()

    def _solve(self) -> Outcome:
        loaded = load(self._backend.root, self._job, lambda blocks: self._place(len(blocks)))
        require_memory(loaded.problem, loaded.request.solver, self._backend.settings.memory_limit)
        run = self._begin(loaded)
        next_report, next_save = 0.05, 0.25
        for row in run.iterate():
            self._note(row, always=run.status is not None)
            elapsed = time.perf_counter() - self._started
            if run.status is None and elapsed >= next_save:
                with suppress(OSError):  # a full disk costs a checkpoint, not the job
                    self._tell(self._save(loaded, run, resumable=True))
                now = time.perf_counter() - self._started
                next_save = now + max(1.0, 30 * (now - elapsed))
            elif run.status is None and elapsed >= next_report:
                self._tell(self._news(run))
                next_report = elapsed + 0.1
        paused = self._stop == "pause" and run.status == "cancelled"
        while True:
            try:
                return (Paused if paused else Done)(update=self._save(loaded, run, paused))
            except OSError as error:
                if not is_disk_full(error) or self._stopping():
                    raise Stopped from error
                time.sleep(0.2)  # the answer keeps until there is room for it

    def _begin(self, loaded: Loaded) -> Run | SeriesRun:
        job = self._job
        spent = time.perf_counter() - self._started
        spent += job.summary.solve_seconds if job.summary else 0.0
        limit = self._backend.settings.time_limit(job.time_limit)
        options = loaded.request.solver.model_copy(update={"time_limit": limit})
        run = begin(loaded.problem, options, spent, self._stopping)
        self._notes = set(loaded.problem.warnings)  # all that is known before the first step
        if job.after is not None:  # also before resuming, as the plan depends on it
            try:
                run.warm_start(dict(Bundle(Path(self._warm_file))))
            except (OSError, InvalidInput, Damaged):
                loaded.problem.warnings.append(f"Job {job.after} left nothing to start from.")
        if job.file is not None:
            with suppress(Damaged, FileNotFoundError):  # then the job begins again
                saved = Bundle(self._backend.root / job.folder / job.file)
                state = {n.removeprefix(_STATE): saved[n] for n in saved if n.startswith(_STATE)}
                run.resume(Checkpoint(state, saved.meta["checkpoint"]))
        return run

    def _place(self, count: int) -> RemoteBlocks:
        self._remote.append(RemoteBlocks(self._backend, self._job, count, self._stopping))
        return self._remote[-1]

    def _stopping(self) -> bool:
        now = time.perf_counter()
        if now - self._listened > 0.02:
            self._listened = now
            while message := self._channel.receive(0):
                self._heard = now
                if isinstance(message, Stop):
                    self._stop = message.reason
                elif isinstance(message, Heartbeat):
                    _share_cores(message.threads)
            if now - self._heard > self._backend.settings.lease_seconds:
                os._exit(1)  # our slot has gone quiet, so the job may be running elsewhere
        return self._stop is not None

    def _tell(self, update: Update) -> None:
        """A frozen slot lets the pipe fill. The alarm then ends this process, as silence would."""
        signal.setitimer(signal.ITIMER_REAL, self._backend.settings.lease_seconds)
        try:
            self._channel.send(Working(update=update))
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _note(self, row: TraceRow, always: bool) -> None:
        self._last = row
        if row.gap is not None:
            self._checked = row
        if always or is_traced(row.iteration):
            self._rows.append(row)

    def _news(self, run: Run | SeriesRun) -> Update:
        last, rows, self._rows = self._last, self._rows, []
        progress = self._progress
        progress.stages = [Stage(**stage) for stage in run.log.stages]
        progress.solves = run.count if isinstance(run, SeriesRun) else None
        if last is not None:
            progress.iteration, progress.seconds = last.iteration, last.seconds
            progress.relative_residual = last.relative_residual
        if self._checked is not None:
            progress.objective, progress.gap = self._checked.objective, self._checked.gap
        return Update(rows=rows, progress=progress)

    def _save(self, loaded: Loaded, run: Run | SeriesRun, resumable: bool) -> Update:
        """A checkpoint holds the best answer too, so it can stand in for the result."""
        job, result = self._job, run.result()
        self._saves += 1
        name = f"answer-{job.token}-{self._saves}"
        with writing(self._backend.root / job.folder / name) as bundle:
            bundle.meta["details"] = result.details
            if result.arrays and not resumable and job.fold is None:
                with np.errstate(all="ignore"), suppress(InvalidInput):  # its scores may overflow
                    bundle.meta["details"] = result.details | described(loaded, result)
            arrays = dict(result.arrays)
            if image := result.details.get("image_dataset"):
                arrays |= {n: a for n, a in loaded.source.open(image).items() if n == "_opacity"}
            if resumable:
                checkpoint = run.checkpoint()
                bundle.meta["checkpoint"] = checkpoint.numbers
                arrays |= {_STATE + key: array for key, array in checkpoint.arrays.items()}
            for key, array in arrays.items():
                bundle.add(key, array)
        update = self._news(run)
        update.file = name
        update.saved_iteration = run.log.rows
        update.summary = Summary.of(result)
        update.summary.notes = [text for text in result.warnings if text in self._notes]
        if not resumable:
            update.summary = Summary.model_validate(
                dict(update.summary) | validation(loaded, result)
            )
        return update


def _share_cores(count: int) -> None:
    if count != threads():
        set_threads(count)


def warm_up(slot: int) -> None:
    kernels.compile_all(backwards=slot % 2 == 1)  # so that neighbours share a first compilation
    for name, problem in PROBLEMS.items():
        solve({"type": name} | problem.example)


def main() -> None:
    channel = Channel(0, os.dup(1), ORDERS)
    os.dup2(2, 1)  # a library's chatter must not land in the channel
    with suppress(OSError):  # when memory runs out, be the one that the kernel kills
        Path("/proc/self/oom_score_adj").write_text("900")
    backend = Backend(Settings())
    configure_logging(backend.settings)
    set_threads(CORES)  # BLAS knows nothing of a control group's limit
    warm_up(int(sys.argv[1]))
    limit_memory(backend.settings.memory_limit)
    with suppress(EOFError, BrokenPipeError):
        channel.send(Ready())
        while True:
            order = channel.receive(None)
            if isinstance(order, Solve):
                channel.send(Attempt(backend, channel, order).run())
