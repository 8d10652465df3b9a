"""The process that solves. It stays warm between jobs, and its slot may kill it at any time."""

import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np

from solvers import solve
from solvers.errors import InvalidInput
from solvers.inputs.blocks import Block
from solvers.linalg import kernels
from solvers.linalg.threads import set_threads, threads
from solvers.machine import CORES, limit_memory
from solvers.problems import PROBLEMS
from solvers.problems.programs.instance import ProgramInstance
from solvers.problems.programs.kept import FollowedRun
from solvers.problems.programs.named_instance import NamedInstance
from solvers.run.algorithm import prefixed, unprefixed
from solvers.run.checkpoint import Checkpoint
from solvers.run.driver import Run
from solvers.run.result import Result
from solvers.run.series import SeriesRun, begin
from solvers.run.task import Task
from solvers.run.trace import TraceRow
from solvers.types import Arrays
from worker.errors import Damaged
from worker.jobs.coordinator import RemoteBlocks, Stopped
from worker.jobs.intake import require_memory
from worker.jobs.loading import Loaded, load
from worker.logs import configure_logging, log
from worker.plugins import load_plugins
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
    Saving,
    Solve,
    Stop,
    Working,
)
from worker.running.quality import model_details, validation
from worker.running.set_ups import SetUp, SetUps
from worker.settings import Settings
from worker.store.backend import Backend
from worker.store.bundle import Bundle, writing
from worker.store.files import is_disk_full
from worker.store.job import Job, Progress, Stage, Summary, Update

AnyRun = Run | SeriesRun | FollowedRun

FULL_TRACE = 20_000
"""Up to this iteration, every row of the trace is kept. It is a judgement, between detail and
Redis's memory, and docs/reference/api.md states it."""
_ROWS_PER_DOUBLING = 1024
"""Beyond that, so many rows are kept each time that the count of iterations doubles."""
_STATE_PREFIX = "_state/"
"""In a checkpoint's bundle, it marks the arrays that are the run's state and not its answer."""

# These times are judgements. Shorter ones give fresher news, lose less to a crash and stop a job
# sooner, and they take more of the solver's time.
_FIRST_REPORT_SECONDS = 0.05
_REPORT_SECONDS = 0.1
_FIRST_CHECKPOINT_SECONDS = 0.25
_LEAST_CHECKPOINT_SECONDS = 1.0
_CHECKPOINT_PAUSE_FACTOR = 30
"""The pause after a checkpoint is at least this many times what it took, so that checkpoints cost
about 3% of the run at most."""
_LISTEN_SECONDS = 0.02
"""The driver asks after every step whether to stop, but the pipe is read only this often."""
_FULL_DISK_RETRY_SECONDS = 0.2

_OOM_SCORE_ADJUSTMENT = 900
"""Near Linux's maximum of 1000, so that when memory runs out, it kills a solver and not Redis."""


def is_traced(iteration: int) -> bool:
    """Whether the trace keeps this iteration's row."""
    if iteration <= FULL_TRACE:
        return True
    last_power_of_two = 1 << (iteration.bit_length() - 1)
    stride = last_power_of_two // _ROWS_PER_DOUBLING
    return iteration % stride == 0


class Attempt:
    """One try at a job, from its start or its last checkpoint until it ends or is paused."""

    def __init__(
        self, backend: Backend, channel: Channel[Order], order: Solve, set_ups: SetUps
    ) -> None:
        self._backend = backend
        self._set_ups = set_ups
        self._channel = channel
        self._job = Job.parse(order.job)
        self._warm_file = order.warm_file
        self._stop = order.stop
        self._started = time.perf_counter()
        self._listened_at = self._started
        """When the pipe from the slot was last read."""
        self._heard_at = self._started
        """When it last held a message."""
        self._unsent_rows: list[TraceRow] = []
        self._last_row: TraceRow | None = None
        self._is_last_row_kept = False
        self._last_row_with_gap: TraceRow | None = None
        self._progress = Progress()
        self._notes: set[str] = set()
        """The warnings that were there before the first step, which are about the data."""
        self._save_count = 0
        self._remote: list[RemoteBlocks] = []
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
        job = self._job
        set_up = self._set_ups.take(job) if job.origin else None
        with set_up.program.reusable if set_up else nullcontext():
            loaded = load(self._backend.root, job, self._distribute)
            problem, limit = loaded.problem, self._backend.settings.memory_limit
            memory = require_memory(problem, loaded.request.solver, limit)
            run = self._begin(loaded, set_up)
            self._iterate(loaded, run)
        if set_up and isinstance(problem, ProgramInstance):
            kept = set_up.program
            kept.remember(problem, run.result())
            self._set_ups.put(job, SetUp(kept, job.id, memory + kept.factor_bytes))
        return self._conclude(loaded, run)

    @property
    def _elapsed(self) -> float:
        return time.perf_counter() - self._started

    def _begin(self, loaded: Loaded, set_up: SetUp | None) -> AnyRun:
        job, problem = self._job, loaded.problem
        spent = self._elapsed
        if job.summary:  # earlier attempts count towards the time limit too
            spent += job.summary.solve_seconds
        limit = self._backend.settings.time_limit(job.time_limit)
        options = loaded.request.solver.model_copy(update={"time_limit": limit})
        # A resumed job needs its warm start too, as the plan that it resumes depends on that.
        run: AnyRun
        if set_up and isinstance(problem, ProgramInstance):
            if job.after is None or job.after != set_up.last_job:
                set_up.program.start_from(self._earlier_answer())
            run = set_up.program.begin(problem, options, spent, self._stopping, job.file is None)
            self._notes = set(problem.warnings)
        else:
            run = begin(problem, options, spent, self._stopping, self._report_trials)
            self._notes = set(problem.warnings)
            self._start_warm(run, problem)
        if job.file is not None and not isinstance(run, FollowedRun):
            with suppress(Damaged, FileNotFoundError):  # without its checkpoint, it starts over
                run.resume(_read_checkpoint(self._backend.root / job.folder / job.file))
        return run

    def _earlier_answer(self) -> Arrays | None:
        try:
            return dict(Bundle(Path(self._warm_file))) if self._job.after else None
        except (OSError, Damaged):
            return None

    def _start_warm(self, run: Run | SeriesRun, problem: Task) -> None:
        if self._job.after is None:
            return
        answer = self._earlier_answer()
        if answer is not None:
            with suppress(InvalidInput):
                run.warm_start(answer)
                return
        problem.warnings.append(f"Job {self._job.after} left nothing to start from.")

    def _iterate(self, loaded: Loaded, run: AnyRun) -> None:
        """Run to the end, and send the slot progress and checkpoints on the way."""
        next_report = _FIRST_REPORT_SECONDS
        next_checkpoint = _FIRST_CHECKPOINT_SECONDS
        for row in run.iterate():
            self._record(row)
            if run.status is not None:
                continue
            elapsed = self._elapsed
            if elapsed >= next_checkpoint:
                with suppress(OSError):  # on a full disk, the job goes on without a checkpoint
                    self._tell(Working(update=self._save(loaded, run, resumable=True)))
                saved_at = self._elapsed
                pause = _CHECKPOINT_PAUSE_FACTOR * (saved_at - elapsed)
                next_checkpoint = saved_at + max(_LEAST_CHECKPOINT_SECONDS, pause)
            elif elapsed >= next_report:
                self._tell(Working(update=self._take_update(run)))
                next_report = elapsed + _REPORT_SECONDS

    def _conclude(self, loaded: Loaded, run: AnyRun) -> Outcome:
        """Save the result, or a paused job's checkpoint. On a full disk, wait for room."""
        # To the driver, a pause is a cancellation like any other.
        paused = self._stop == "pause" and run.status == "cancelled"
        while True:
            try:
                update = self._save(loaded, run, resumable=paused)
            except OSError as error:
                if not is_disk_full(error) or self._stopping():
                    raise Stopped from error
                time.sleep(_FULL_DISK_RETRY_SECONDS)
            else:
                return Paused(update=update) if paused else Done(update=update)

    def _distribute(self, blocks: Sequence[Block]) -> RemoteBlocks:
        remote = RemoteBlocks(self._backend, self._job, len(blocks), self._stopping)
        self._remote.append(remote)
        return remote

    # Talking to the slot.

    def _stopping(self) -> bool:
        """Whether the slot has said to stop."""
        now = time.perf_counter()
        if now - self._listened_at > _LISTEN_SECONDS:
            self._listen(now)
        return self._stop is not None

    def _listen(self, now: float) -> None:
        self._listened_at = now
        while message := self._channel.receive(0):
            self._heard_at = now
            if isinstance(message, Stop):
                self._stop = message.reason
            elif isinstance(message, Heartbeat):
                _share_cores(message.threads)
        if now - self._heard_at > self._backend.settings.lease_seconds:
            os._exit(1)  # our slot has gone quiet, so the job may be running elsewhere

    def _tell(self, news: Working | Saving) -> None:
        """Send news. If the slot is frozen, the pipe fills and the write blocks.

        An alarm then ends this process after the length of a lease, just as `_listen` would.
        """
        signal.setitimer(signal.ITIMER_REAL, self._backend.settings.lease_seconds)
        try:
            self._channel.send(news)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _report_trials(self, count: int) -> None:
        """A search for a weight shows as a stage, until the solve's own stages replace it."""
        if self._job.file is None:  # A resumed job keeps the progress that it had.
            stage = Stage(algorithm="weight_search", steps=count, seconds=self._elapsed)
            progress = Progress(stages=[stage], seconds=self._elapsed)
            self._tell(Working(update=Update(progress=progress)))

    def _record(self, row: TraceRow) -> None:
        self._last_row = row
        if row.gap is not None:
            self._last_row_with_gap = row
        self._is_last_row_kept = False
        if is_traced(row.iteration):
            self._keep_last_row()

    def _keep_last_row(self) -> None:
        if self._last_row is not None and not self._is_last_row_kept:
            self._unsent_rows.append(self._last_row)
            self._is_last_row_kept = True

    def _take_update(self, run: AnyRun) -> Update:
        """The progress so far, with the rows that no earlier update has had."""
        rows = self._unsent_rows
        self._unsent_rows = []
        progress = self._progress
        progress.stages = [Stage(**stage) for stage in run.log.stages]
        progress.solves = run.count if isinstance(run, SeriesRun) else None
        if self._last_row is not None:
            progress.iteration = self._last_row.iteration
            progress.seconds = self._last_row.seconds
            progress.relative_residual = self._last_row.relative_residual
        if self._last_row_with_gap is not None:
            progress.objective = self._last_row_with_gap.objective
            progress.gap = self._last_row_with_gap.gap
        return Update(rows=rows, progress=progress)

    # Results and checkpoints.

    def _save(self, loaded: Loaded, run: AnyRun, resumable: bool) -> Update:
        """Write the result or, if `resumable`, a checkpoint. Returns an update that names it.

        A checkpoint holds the best answer too, so it can stand in for the result.
        """
        self._tell(Saving())
        job = self._job
        result = run.result()
        self._save_count += 1
        name = f"answer-{job.token}-{self._save_count}"
        with writing(self._backend.root / job.folder / name) as bundle:
            bundle.meta["details"] = result.details
            if result.arrays and not resumable and job.fold is None:
                # A model whose predictions overflow is stored without its quality.
                with np.errstate(all="ignore"), suppress(InvalidInput):
                    bundle.meta["details"] = result.details | model_details(loaded, result)
            arrays = result.arrays | _of_the_file(loaded, result) | _tables(loaded, result)
            if resumable:
                assert not isinstance(run, FollowedRun)
                checkpoint = run.checkpoint()
                bundle.meta["checkpoint"] = checkpoint.numbers
                arrays |= prefixed(_STATE_PREFIX, checkpoint.arrays)
            for key, array in arrays.items():
                bundle.add(key, array)

        self._keep_last_row()  # However thin the trace is, it has the row of each saved answer.
        update = self._take_update(run)
        update.file = name
        update.saved_iteration = run.log.rows
        summary = Summary.of(result)
        summary.notes = [text for text in result.warnings if text in self._notes]
        if not resumable:
            scores = validation(loaded, result) | {"quality": bundle.meta["details"].get("quality")}
            summary = Summary.model_validate(dict(summary) | scores)
        update.summary = summary
        return update


def _of_the_file(loaded: Loaded, result: Result) -> Arrays:
    """An uploaded image's alpha channel and colour profile, which its result's downloads get."""
    dataset_id = result.details.get("image_dataset")
    if not dataset_id:
        return {}
    dataset = loaded.source.open(dataset_id)
    return {name: array for name, array in dataset.items() if name in ("_opacity", "_profile")}


def _tables(loaded: Loaded, result: Result) -> Arrays:
    """What a quadratic program's tables of rows and variables need."""
    if not isinstance(loaded.problem, NamedInstance) or result.certificate is None:
        return {}
    return loaded.problem.table_arrays(result.arrays["x"])


def _read_checkpoint(path: Path) -> Checkpoint:
    bundle = Bundle(path)
    return Checkpoint(unprefixed(_STATE_PREFIX, dict(bundle)), bundle.meta["checkpoint"])


def _share_cores(count: int) -> None:
    if count != threads():
        set_threads(count)


def warm_up(slot: int) -> None:
    """Load the kernels and solve each example, so that the first job waits for neither."""
    # If the kernels have yet to be compiled, slots that start from opposite ends share the work.
    kernels.compile_all(backwards=slot % 2 == 1)
    for name, problem in PROBLEMS.items():
        solve({"type": name} | problem.example)


def main() -> None:
    # The channel is standard input and a copy of standard output. Standard output itself then goes
    # to standard error, so that nothing that a library prints lands in the channel.
    channel = Channel(0, os.dup(1), ORDERS)
    os.dup2(2, 1)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text(str(_OOM_SCORE_ADJUSTMENT))
    backend = Backend(Settings())
    configure_logging(backend.settings)
    set_threads(CORES)  # BLAS knows nothing of a control group's limit
    warm_up(int(sys.argv[1]))
    load_plugins(backend.settings)
    limit_memory(backend.settings.memory_limit)
    set_ups = SetUps(backend.settings.memory_limit)
    with suppress(EOFError, BrokenPipeError):
        channel.send(Ready())
        while True:
            order = channel.receive(None)
            if isinstance(order, Solve):
                channel.send(Attempt(backend, channel, order, set_ups).run())
