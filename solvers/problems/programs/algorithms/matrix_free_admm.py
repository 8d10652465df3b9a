"""Matrix-free ADMM on a program: its answers, its feasibility polishing, and when it gives up.

The certificate charges for what a residual could do to the objective, so residuals must fall far
below the gap. They fall much faster in a feasibility problem. So from a point whose gap may be
small enough, one short run seeks a feasible x, and another feasible multipliers. This is the
feasibility polishing of PDLP (Applegate and others, 2025).
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot, inf
from typing import NamedTuple

import numpy as np

from solvers.algorithms.admm.algorithm import Admm
from solvers.algorithms.admm.loop import step
from solvers.algorithms.admm.rules.restarts import Restarts
from solvers.algorithms.admm.splitting import Splitting, State
from solvers.linalg.csr import Csr, times_in_pieces
from solvers.problems.programs.algorithms.boxed import Boxed, boxed, unboxed
from solvers.problems.programs.algorithms.linearised import Linearised
from solvers.problems.programs.algorithms.program_splitting import ProgramSplitting
from solvers.problems.programs.workspace import Workspace
from solvers.run.algorithm import Algorithm, Step, Steps
from solvers.run.best import Best
from solvers.run.certificate import Estimate
from solvers.run.options import Options
from solvers.run.progress import Progress
from solvers.types import Arrays, Floats


@dataclass(frozen=True)
class Settings:
    """Where no source is given, a value is a judgement, and `benchmarks.large` shows its effect."""

    check_every: int = 50
    """Iterations between two estimates, each of which takes several products."""

    # When to polish. A try that comes too early is wasted, and one that comes late wastes the wait.
    first_polishing_gain: float = 100.0
    """The factor by which the first polishing is expected to cut the error. It is tried once that
    would meet the tolerance. Each later one is expected to gain what the last one did."""
    polishing_interval: float = 1.2
    """The iterations must grow by this factor between two tries."""

    # When each of a polishing's two runs ends.
    polishing_divisor: int = 8
    """A run may take the main run's iterations divided by this, which is PDLP's
    `kFeasibilityIterationFraction`."""
    least_polishing_iterations: int = 40
    """It may always take so many."""
    polishing_reduction: float = 1e-3
    """It ends sooner if its residuals fall to this share of their first size."""

    # When it has stalled, so that an algorithm with a factor takes over.
    least_patience: int = 500
    """It cannot stall before so many iterations."""
    patience: float = 0.2
    """Nor can it stall before it has cost this share of what factoring would."""
    lp_patience: float = 1.0
    """That share for a linear program, whose error often hardly falls until near the end. Waiting
    this long at most doubles the time."""
    window_share: float = 0.5
    """Its progress is judged over this share of its iterations, the latest ones."""


SETTINGS = Settings()


class MatrixFreeSplitting(Linearised, ProgramSplitting):
    def __init__(
        self,
        workspace: Workspace,
        *,
        equilibrate: bool,
        in_place: bool,
        may_return_start: bool,
        settings: Settings = SETTINGS,
    ) -> None:
        p, self._sources, terms = boxed(workspace.program, workspace.scaled, equilibrate)
        Linearised.__init__(self, p, terms, in_place)
        ProgramSplitting.__init__(self, workspace, may_return_start)
        self.hints = replace(self.hints, check_every=settings.check_every, has_bound=False)

    def scaled_point(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The workspace's x and y, for those of the boxed program."""
        gradient = self.cost_gradient(-x) + times_in_pieces(self.p.transposed, y)
        return unboxed(self.p, self._sources, self._workspace.with_cost, x, y, gradient)

    def estimate(self, state: State) -> Estimate:
        """If it finds a ray, later iterations only seek a feasible point."""
        x, y = self.scaled_point(*self.point(state))
        if state.iteration == 1:  # One short step shows no direction, so none is tried as a proof.
            self._last_point = x, y
        answer = self._next_estimate(x, y)
        if self._workspace.findings.only_feasibility:
            self.p = self.p._replace(q=0 * self.p.q)
        return answer

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        x, y = self._start_from(arrays)
        sources = self._sources
        boxed_x = x[sources.variables] / sources.column_scales
        boxed_y = y[sources.rows] / sources.row_scales
        return self.start_at(boxed_x, boxed_y, tau=1.0)


class _RunEnd(NamedTuple):
    """The last step of a polishing run, which has yet to be yielded, and its point."""

    step: Step
    x: Floats
    y: Floats


class MatrixFreeAdmm(Algorithm):
    """A checkpoint forgets a polishing that it cuts short."""

    name = "admm"
    checkpoint_key = "ByProducts"
    exact = False
    counts_iterations = True

    def __init__(
        self,
        workspace: Workspace,
        make_splitting: Callable[[], MatrixFreeSplitting],
        make_admm: Callable[[Splitting], Admm],
        tolerance: float,
        polish_feasibility: bool,
        settings: Settings = SETTINGS,
    ) -> None:
        """The splitting is costly to make, so that waits for the first step."""
        self._workspace = workspace
        self._make_splitting = make_splitting
        self._make_admm = make_admm
        self._tolerance = tolerance
        self._settings = settings
        program = workspace.program
        # A penalty among the terms would leave the polishing runs an objective.
        self._polishes = polish_feasibility and len(program.cones) == len(program.terms)
        is_linear = not (program.terms or program.numbers.P.values.size)
        self._patience = settings.lp_patience if is_linear else settings.patience

        self.factoring_cost = inf
        """What solving with factors would cost, in iterations. If infinite, it never stalls."""
        self.most_steps = inf
        """In all of its turns together. The plan sets these two before each turn."""
        self._steps_taken = 0.0
        self._progress = Progress(goal=tolerance)
        self._expected_gain = settings.first_polishing_gain
        self._earliest_polishing = 0.0
        """The iteration before which no polishing is tried."""
        self._polished: tuple[Floats, Floats] | None = None
        """The boxed x and y that a polishing has so far, while it is under way."""

    @cached_property
    def _splitting(self) -> MatrixFreeSplitting:
        return self._make_splitting()

    @cached_property
    def _admm(self) -> Admm:
        return self._make_admm(self._splitting)

    def steps(self, best: Best) -> Steps:
        steps = self._until_it_stalls(best)
        while self._steps_taken < self.most_steps:
            taken = next(steps, None)
            if taken is None:
                return "stalled"
            self._steps_taken += 1
            if self._steps_taken >= self.most_steps and taken.candidate is None:
                taken = taken._replace(candidate=self.latest())
            yield taken
        return "used its turn"

    def _until_it_stalls(self, best: Best) -> Iterator[Step]:
        self._polished = None
        main_run = self._admm.steps(best)
        while not self._has_stalled():
            # It goes on to the next step that has an estimate.
            taken = next(main_run)
            while taken.candidate is None:
                yield taken
                taken = next(main_run)
            yield taken

            state = self._admm.iterate
            assert state is not None
            error = taken.candidate.error or inf
            self._progress.record(error, state.iteration)
            if self._is_worth_polishing(state.iteration, error):
                polished = yield from self._polish(state)
                self._expected_gain = error / (polished.error or inf)
                self._earliest_polishing = self._settings.polishing_interval * state.iteration

    def _is_worth_polishing(self, iteration: int, error: float) -> bool:
        if not self._polishes or iteration < self._earliest_polishing:
            return False
        return error <= self._expected_gain * self._tolerance

    def _has_stalled(self) -> bool:
        settings = self._settings
        now = self._progress.steps[-1] if self._progress.steps else 0
        if now < max(self._patience * self.factoring_cost, settings.least_patience):
            return False
        return self._progress.has_stalled(settings.window_share * now, self.factoring_cost)

    def _polish(self, state: State) -> Generator[Step, None, Estimate]:
        splitting = self._splitting
        x, y = splitting.point(state)
        self._polished = x, y
        zeros = np.zeros(len(x))
        primal_problem = splitting.p._replace(P=Csr.zero(len(x), len(x)), curvature=zeros, q=zeros)
        primal = yield from self._short_run(primal_problem, x, 0 * y, state)
        self._polished = primal.x, y
        yield primal.step

        # Multipliers are feasible exactly if they are optimal for the cost's gradient at x, over
        # the directions that stay feasible. That is the program with each finite bound at zero.
        dual_problem = primal_problem._replace(
            q=splitting.cost_gradient(-primal.x),
            lower=_at_zero(primal_problem.lower),
            upper=_at_zero(primal_problem.upper),
            x_lower=_at_zero(primal_problem.x_lower),
            x_upper=_at_zero(primal_problem.x_upper),
        )
        dual = yield from self._short_run(dual_problem, zeros, y, state)
        self._polished = primal.x, dual.y
        answer = self.latest()
        self._polished = None
        yield dual.step._replace(candidate=answer)
        return answer

    def _short_run(
        self, p: Boxed, x: Floats, y: Floats, main: State
    ) -> Generator[Step, None, _RunEnd]:
        """ADMM on this program from x and y, with τ held at that of the `main` run."""
        settings, tau = self._settings, main.tau
        share = main.iteration // settings.polishing_divisor
        most_iterations = max(share, settings.least_polishing_iterations)
        splitting = Linearised(p, self._splitting.terms, in_place=True)
        rule = Restarts(Options(adapt_until=0), splitting)
        state = State(0, *splitting.start_at(x, y, tau), tau, gamma=1.0)
        first_residual = 0.0
        while True:
            state = step(splitting, state, rule.accelerator(state))
            taken = Step(
                primal_residual=state.primal_residual,
                dual_residual=state.dual_residual,
                penalty=tau,
                relaxation=state.gamma,
            )
            residual = hypot(state.primal_residual, state.dual_residual / tau)
            first_residual = first_residual or residual
            is_feasible = not residual > settings.polishing_reduction * first_residual
            if is_feasible or state.iteration >= most_iterations:
                return _RunEnd(taken, *splitting.point(state))
            yield taken
            _, gamma = rule.next_steps(state)
            state = replace(state, gamma=gamma)

    def latest(self) -> Estimate:
        if self._polished is None:
            return self._admm.latest()
        return self._workspace.examine(*self._splitting.scaled_point(*self._polished))

    def saved(self) -> Arrays:
        figures = np.array([self._expected_gain, self._earliest_polishing, self._steps_taken])
        errors = np.column_stack([self._progress.steps, self._progress.least_errors])
        return self._admm.saved() | {"errors": errors, "own": figures}

    def restore(self, arrays: Arrays) -> None:
        self._admm.restore(arrays)
        for iteration, error in arrays["errors"].tolist():
            self._progress.record(error, iteration)
        self._expected_gain, self._earliest_polishing, self._steps_taken = arrays["own"].tolist()


def _at_zero(bounds: Floats) -> Floats:
    return np.where(np.isfinite(bounds), 0.0, bounds)
