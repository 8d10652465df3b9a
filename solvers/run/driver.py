"""Run a problem's plan until its answer is certified, a limit is reached or the caller stops it.

A plan is a sequence of stages, and each stage is one algorithm's turn. After every step of a turn,
the driver goes through the same phases:

1. Look for a reason to stop: the algorithm's own, a limit, or the caller's.
2. Offer the step's estimate, and have the best one certified if it may be good enough.
3. Let other algorithms tighten its bound, if the stage says so.
4. Decide the status, from the certificate if that settles it, and else from the reason to stop.
5. Decide whether the turn is over, and record the step.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import inf

import numpy as np

from solvers.linalg.threads import one_thread
from solvers.run.algorithm import Algorithm, Stage, Step, next_step
from solvers.run.best import Best
from solvers.run.borrowing import borrow_bounds
from solvers.run.certificate import Estimate
from solvers.run.certifier import Certifier
from solvers.run.checkpoint import Checkpoint, Position
from solvers.run.extra_steps import ExtraSteps
from solvers.run.options import Options
from solvers.run.result import Result
from solvers.run.task import Instance
from solvers.run.trace import Entry, Figures, Log, Standing, TraceRow, finite
from solvers.run.warm_start import usable_start
from solvers.types import Arrays, Status

PlanMaker = Callable[[Options, Arrays], Iterable[Stage]]
"""It is given the options and any warm start, once the problem has been prepared."""

# The two sizes are judgements.
_LEAST_THREADED_BYTES = 3 * 10**5
"""Below this size of problem, BLAS starts no threads, so there is no need to stop it."""
_THREADS_PAY_FROM_BYTES = 2 * 10**7
"""Below this size, the threads that BLAS starts cost more than they save."""
_INSTANCE_KEY = "Instance"
"""The key of the problem's own state in a checkpoint, beside those of its algorithms."""
_MOST_REJECTIONS = 3
"""An exact algorithm's turn ends once more of its estimates than this have failed their
certificates, as it then claims more accuracy than it has. The value is a judgement."""


@dataclass
class _PendingRow:
    """A row of the trace waits while the run may be ending, as the last row must be certified."""

    entry: Entry
    figures: Figures
    seconds: float


def _interruption(cancelled: Callable[[], bool], log: Log, time_limit: float) -> Status | None:
    if cancelled():
        return "cancelled"
    return "time_limit" if log.seconds >= time_limit else None


class Run:
    def __init__(
        self,
        problem: Instance,
        options: Options,
        *,
        spent: float = 0.0,
        cancelled: Callable[[], bool] = lambda: False,
        extra_steps: bool = True,
        plan: PlanMaker | None = None,
    ) -> None:
        """`spent` is the seconds that already count towards the time limit. With `extra_steps`, a
        small problem is solved beyond the tolerance. A `plan` replaces the problem's own."""
        self.log = Log(spent)
        self.status: Status | None = None
        self._problem = problem
        self._options = options
        self._plan = plan
        interruption = partial(_interruption, cancelled, self.log, options.time_limit or inf)
        self._interruption = interruption
        problem.is_interrupted = lambda: interruption() is not None

        size = problem.memory(options)
        is_small = _LEAST_THREADED_BYTES < size < _THREADS_PAY_FROM_BYTES
        self._on_one_thread = is_small and problem.has_known_size
        with np.errstate(all="ignore"), one_thread(self._on_one_thread):
            problem.prepare(options)
        self._certifier = Certifier(problem, options.tolerance)
        self._extra_steps = ExtraSteps(self._certifier, options, size, allowed=extra_steps)

        self._stage_index = 0
        self._steps_in_stage = 0
        self._iterations = 0
        """ADMM's steps, which are what `max_iterations` limits."""
        self._residuals_met = False
        """Whether the paper's test has passed. Only exact algorithms get a turn after that."""
        self._last_penalty: float | None = None
        self._pending_rows: list[_PendingRow] = []
        self._algorithms: dict[str, Algorithm] = {}
        """Those that have had a turn, by their keys in a checkpoint."""
        self._saved_states: dict[str, Arrays] = {}
        """From a checkpoint, for the algorithms that have had no turn since."""

    def iterate(self) -> Iterator[TraceRow]:
        """Runs to the end. Between any two rows, the caller may take a result or a checkpoint."""
        pauses = self._follow_plan()
        while self.status is None:
            with np.errstate(all="ignore"), one_thread(self._on_one_thread):
                next(pauses, None)
            ready, self._pending_rows = self._pending_rows, []
            for row in ready:
                yield self.log.row(row.entry, row.figures, row.seconds)

    # The plan.

    def _follow_plan(self) -> Iterator[None]:
        """Pauses whenever the pending rows may go out."""
        make_plan = self._plan or self._problem.plan
        plan = make_plan(self._options, self._certifier.estimated.warm)
        for index, stage in enumerate(plan):
            if not stage.extra_steps:
                self._extra_steps.forgo()
            if index < self._stage_index:  # A resumed run has had this stage already.
                continue
            if self._pending_rows and not stage.algorithm.exact:
                # The run was waiting for a few exact steps, and this stage has none to give.
                self._end_if_done(gap_decides=self._options.stops_on == "gap")
                if self.status:
                    break
                yield
            if index != self._stage_index:  # A resumed run continues its stage's count.
                self._steps_in_stage = 0
            self._stage_index = index
            is_needless = stage.algorithm.exact and self._certifier.settled
            if not (is_needless or (stage.is_trial and self._turn_is_used(stage))):
                yield from self._take_turn(stage)
            if self.status:
                break
        else:
            self._end_if_done(gap_decides=True)
        self._conclude()

    def _end_if_done(self, gap_decides: bool) -> None:
        if self._extra_steps.are_due:
            self._extra_steps.forgo()
        self._certifier.consider()
        self.status = self._certifier.status(gap_decides)
        if self.status is None and self._residuals_met:
            self.status = "converged"

    def _conclude(self) -> None:
        """Certifies the best answer, and puts its figures in the last row of the trace."""
        certified = self._certifier.conclude()
        if self.status is None:  # The plan has run out, and only this certificate can still pass.
            self.status = self._certifier.status(gap_decides=True) or "max_iterations"
        if certified.candidate is not None and certified.candidate.verdict is not None:
            self._explain(certified)
        if self._pending_rows:
            last = self._pending_rows[-1]
            last.figures = last.figures.with_answer(Standing.of(certified))
            last.seconds = self.log.seconds
        self.log.close(self.status)

    def _explain(self, certified: Best) -> None:
        """The status is settled, so a limit that ends the explanation does not change it."""
        proof = certified.candidate.certificate if certified.candidate else None
        assert proof is not None
        certified.candidate = Estimate.of(self._problem.explain(proof, self._options, self.log))

    # One turn.

    def _take_turn(self, stage: Stage) -> Iterator[None]:
        algorithm, certifier = stage.algorithm, self._certifier
        self._enlist(algorithm)
        steps = algorithm.steps(certifier.estimated)
        earlier_rejections = certifier.rejections
        ended = ""
        while not ended:
            self.log.resume()
            step = next_step(steps)
            if isinstance(step, str):
                if step:
                    self.log.entry(algorithm.name)["ended"] = step
                return
            entry = self.log.entry(algorithm.name)
            gap_before = finite(certifier.estimated.gap) if algorithm.exact else None
            self._count(algorithm, step)

            own_stop = self._algorithm_stop(algorithm, step)
            stop = own_stop or self._interruption()
            estimate = self._estimate_to_offer(stage, step, stop)
            if estimate is not None:
                self._offer(stage, step, estimate, stop)
                self._tighten_bound(stage, step)
            self._decide_status(step, stop, is_own=own_stop is not None)
            rejections = certifier.rejections - earlier_rejections
            ended = self._why_the_turn_ends(stage, step, own_stop, rejections)

            self.log.charge(entry, ended)
            figures = Figures.of(step, gap_before)
            if estimate is not None:
                figures = figures.with_answer(certifier.trace_standing())
            self._pending_rows.append(_PendingRow(entry, figures, self.log.seconds))
            may_be_ending = self.status or self._residuals_met or self._extra_steps.are_due
            if not may_be_ending:
                yield

    def _enlist(self, algorithm: Algorithm) -> None:
        """Includes it in checkpoints, and gives it any state that the last one held."""
        key = algorithm.checkpoint_key or algorithm.name
        self._algorithms[key] = algorithm
        if key in self._saved_states:
            algorithm.restore(self._saved_states.pop(key))

    def _count(self, algorithm: Algorithm, step: Step) -> None:
        self._steps_in_stage += 1
        if algorithm.counts_iterations:
            self._iterations += 1
        self._last_penalty = step.penalty or self._last_penalty

    def _turn_is_used(self, stage: Stage) -> bool:
        is_out_of_iterations = self._iterations >= self._options.iteration_limit - 1
        return self._steps_in_stage >= stage.budget or (stage.is_trial and is_out_of_iterations)

    def _gap_decides(self, step: Step) -> bool:
        return step.needs_gap or self._options.stops_on == "gap"

    def _counts_exactly(self, stage: Stage) -> bool:
        return self._options.checks_every_iteration and stage.algorithm.counts_iterations

    # Phase 1: reasons to stop.

    def _algorithm_stop(self, algorithm: Algorithm, step: Step) -> Status | None:
        """Small residuals count only for a job that asked to stop on them."""
        if step.diverged:
            return "diverged"
        if step.residuals_met and self._options.stops_on == "residual":
            self._residuals_met = True
            return "converged"
        if algorithm.counts_iterations and self._iterations >= self._options.iteration_limit:
            return "max_iterations"
        return None

    # Phase 2: the estimate and its certificate.

    def _estimate_to_offer(self, stage: Stage, step: Step, stop: Status | None) -> Estimate | None:
        """A turn's last step must have one, unless the iterate has overflowed."""
        is_last = stop is not None or self._turn_is_used(stage)
        if step.candidate is None and is_last and stop != "diverged":
            return stage.algorithm.latest()
        return step.candidate

    def _offer(self, stage: Stage, step: Step, estimate: Estimate, stop: Status | None) -> None:
        algorithm, certifier = stage.algorithm, self._certifier
        if algorithm.exact and self._extra_steps.are_due:
            self._extra_steps.use_one()
        certifier.offer(estimate, algorithm.name)
        if self._extra_steps.are_due and not (stop or step.final):
            return

        may_be_done = False
        if self._counts_exactly(stage) and not stage.bounds:
            # Without a borrowed bound, a certificate can prove far more than the estimate does.
            may_be_done = True
        elif not algorithm.exact and self._turn_is_used(stage) and self._gap_decides(step):
            may_be_done = certifier.objective_has_stalled()
        may_wait = not (algorithm.exact or stop or self._counts_exactly(stage))
        cheap_steps = self.log.rows if may_wait else 0
        certifier.consider(anyway=step.final or may_be_done, cheap_steps=cheap_steps)

    # Phase 3: a tighter bound.

    def _tighten_bound(self, stage: Stage, step: Step) -> None:
        is_due = self._residuals_met or (self._turn_is_used(stage) and self._gap_decides(step))
        if self._counts_exactly(stage) and not self._certifier.is_outdone:
            is_due = True
        if stage.bounds and is_due:
            lenders = stage.bounds()
            borrow_bounds(stage.algorithm, lenders, self._certifier, self.log, self._interruption)

    # Phase 4: the status.

    def _decide_status(self, step: Step, stop: Status | None, is_own: bool) -> None:
        if self._residuals_met:
            # The run goes on, so that an exact algorithm may polish the answer. If it is
            # interrupted meanwhile, the paper's test has still been passed.
            stop = "converged" if stop and not is_own else None
        self.status = self._certifier.status(self._gap_decides(step)) or stop

    # Phase 5: the end of the turn.

    def _why_the_turn_ends(
        self, stage: Stage, step: Step, own_stop: Status | None, rejections: int
    ) -> str:
        """In the words of a result's `stages`. It is empty if the turn goes on."""
        if self.status:
            return self.status
        if own_stop:
            return "met its residual test"
        if stage.algorithm.exact:
            if self._certifier.settled:
                return "met the tolerance"
        elif self._extra_steps.are_due and self._options.stops_on == "gap":
            return "met the tolerance"
        if step.final or (stage.algorithm.exact and rejections > _MOST_REJECTIONS):
            return "no further gain"
        return "used its turn" if self._turn_is_used(stage) else ""

    # Starting, saving and resuming.

    def warm_start(self, arrays: Arrays) -> None:
        self._certifier.estimated.warm = usable_start(self._problem, arrays)

    def result(self, trace: list[TraceRow] | None = None) -> Result:
        """The outcome; before the end, what cancelling now would leave."""
        status = self.status or "cancelled"
        with np.errstate(all="ignore"):
            best = self._certifier.outcome()
            return Result.of(
                status, self._problem, self._options, best, self._last_penalty, self.log, trace
            )

    def checkpoint(self) -> Checkpoint:
        states = {key: algorithm.saved() for key, algorithm in self._algorithms.items()}
        if self._problem.state:
            states[_INSTANCE_KEY] = self._problem.state
        position = Position(self._stage_index, self._steps_in_stage)
        return Checkpoint.of(
            self.log, position, self._saved_states | states, self._certifier.estimated
        )

    def resume(self, checkpoint: Checkpoint) -> None:
        """The best answer comes back without its bound, which the next steps prove anew."""
        saved = checkpoint.unpacked()
        self.log.restore(saved.stages, saved.rows)
        self._stage_index, self._steps_in_stage = saved.position
        self._saved_states = saved.states
        self._problem.restore(self._saved_states.pop(_INSTANCE_KEY, {}))
        self._iterations = self.log.rows - self.log.polish_steps
        if saved.answer is not None:
            with np.errstate(all="ignore"):
                self._certifier.offer(self._problem.recall(saved.answer), saved.by)


def solved(
    problem: Instance,
    options: Options,
    start: Arrays | None = None,
    steps: int | None = None,
    cancelled: Callable[[], bool] = lambda: False,
) -> Result:
    """A run that is only a means to another's end: all of it, or at most so many `steps`."""
    run = Run(problem, options, cancelled=cancelled)
    if start:
        run.warm_start(start)
    for _ in islice(run.iterate(), steps):
        pass
    return run.result()
