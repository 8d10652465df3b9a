"""The primal-dual interior-point method for a program with no terms, and when it ends.

It follows the path of `solvers/algorithms/interior_point/path.py` without the homogeneous
embedding, and stands apart because that method takes over twice as long here. It cannot use a warm
start, and may wander where a program has no solution.

Near the end, each point is projected on the optimal face, and the first projection that passes is
the answer. A point that meets the tolerance is *held back* meanwhile. If no projection passes, the
best of those is the answer.

The costs leave a trace in diverging multipliers, which can keep them from being an exact proof of
infeasibility. The method then breaks off to follow the path of the same program without its costs.

It gives up if it has stalled, by the test of `run/progress.py`; if its gap has fallen to rounding
error; if its iterates blow up; or after `most_steps`. The stage's `ended` says which. The augmented
Lagrangian method comes next in the plan. That starts from the best point if its error is below
`handover_error`, and otherwise from the warm start or from zero.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf

import numpy as np

from solvers.linalg.vectors import largest, norm
from solvers.problems.programs.algorithms.costs import iterations_per_factor
from solvers.problems.programs.algorithms.kkt import System
from solvers.problems.programs.algorithms.quadratic_interior.newton import (
    NewtonSystem,
    Point,
    Residuals,
)
from solvers.problems.programs.algorithms.quadratic_interior.optimal_face import projected
from solvers.problems.programs.algorithms.quadratic_interior.settings import SETTINGS, Settings
from solvers.problems.programs.algorithms.quadratic_interior.start import (
    restarting_point,
    starting_point,
)
from solvers.problems.programs.algorithms.quadratic_interior.step import Linearisation, Move
from solvers.problems.programs.algorithms.systems import Systems
from solvers.problems.programs.workspace import Workspace
from solvers.run.algorithm import Algorithm, Step, Steps
from solvers.run.best import Best
from solvers.run.certificate import Estimate
from solvers.run.progress import Progress
from solvers.types import EPS, Floats

_MET = "met the tolerance"


@dataclass
class _Path:
    """Where the method is. A checkpoint keeps the point and the figures, in this order."""

    point: Point
    regularisation: float
    least_regularisation: float
    first_gap: float
    steps: float = 0
    short_steps: float = 0
    """How many of the latest steps in a row were short."""
    restarts: float = 0
    last_move: float = inf
    """The largest entry of the last step's dx."""


class QuadraticInteriorPoint(Algorithm):
    name = "interior_point"
    checkpoint_key = "QuadraticInteriorPoint"

    def __init__(
        self,
        workspace: Workspace,
        system: Callable[[], System],
        convexifier: Floats,
        tolerance: float,
        settings: Settings = SETTINGS,
    ) -> None:
        """`convexifier` is the least diagonal that makes P positive definite."""
        self._workspace = workspace
        self._make_system = system
        self._convexifier = convexifier
        self._tolerance = tolerance
        self._settings = settings
        self._has_tried_without_costs = False
        self._held_back: list[Estimate] = []
        self._progress = self._new_progress()

    def steps(self, best: Best) -> Steps:
        settings, program, system = self._settings, self._workspace.scaled, self._make_system()
        self._newton = NewtonSystem(program, system, self._convexifier, settings.most_refinements)
        factor_cost = iterations_per_factor(program, system.fill)
        self._correctors = len([cost for cost in settings.corrector_costs if factor_cost > cost])

        ended = yield from self._follow(self._resumed() if self.state else self._started(), best)
        self.state = {}
        if self._held_back:
            yield Step(self.latest())
            return _MET
        return ended

    def latest(self) -> Estimate | None:
        return min(self._held_back, key=_error, default=None)

    def _started(self) -> _Path:
        settings, size = self._settings, self._newton.program.natural_size
        point = starting_point(self._newton, settings)
        first_gap = self._newton.residuals(point).gap + size**2
        return _Path(point, settings.first_regularisation, settings.least_regularisation, first_gap)

    def _resumed(self) -> _Path:
        point = Point(self.state["x"], self.state["z"], self.state["slack"])
        return _Path(point, *self.state["figures"].tolist())

    def _save(self, path: _Path) -> None:
        figures = [
            path.regularisation,
            path.least_regularisation,
            path.first_gap,
            path.steps,
            path.short_steps,
            path.restarts,
            path.last_move,
        ]
        self.state = path.point._asdict() | {"figures": np.array(figures)}

    def _follow(self, path: _Path, best: Best) -> Generator[Step, None, str]:
        """Yields the starting point, and then the point after each step."""
        settings, newton = self._settings, self._newton
        earlier: Point | None = None
        violations: list[float] = []
        while path.steps < settings.most_steps:
            residuals = newton.residuals(path.point)
            primal, dual = largest(residuals.infeasibility), largest(residuals.gradient)
            if not residuals.gap + dual < settings.blow_up * path.first_gap:
                return "its iterates blew up"
            objective = abs(residuals.objective) + settings.least_objective * path.first_gap
            relative_gap = residuals.gap / objective
            self._save(path)

            answer = self._answer(path.point, residuals)
            is_held_back = self._projects and self._passes(answer)
            if is_held_back:
                self._held_back.append(answer)
            yield Step(None if is_held_back else answer, primal, dual, relative_gap)
            if self._passes(answer) and not is_held_back:
                return _MET

            violations.append(primal)
            if self._suspects_infeasibility(violations):
                yield from self._steps_without_costs(best)

            is_near = is_held_back or relative_gap < settings.projected_gap * self._tolerance
            if self._projects and is_near and earlier is not None:
                x, y = projected(newton, earlier, path.point, settings)
                exact = self._workspace.examine(x, y, strict=True)
                if self._passes(exact):
                    self._held_back = []
                    yield Step(exact, primal, dual, relative_gap, final=True)
                    return _MET

            self._progress.record(self._merit(residuals) / path.first_gap)
            if reason := self._reason_to_end(relative_gap):
                return reason
            earlier = path.point
            self._advance(path, residuals, relative_gap)
        return "took too many steps"

    def _suspects_infeasibility(self, violations: list[float]) -> bool:
        """A feasible program's multipliers may be huge too, but its violation keeps falling."""
        findings, settings = self._workspace.findings, self._settings
        recent = violations[-settings.stuck_steps :]
        if len(recent) < settings.stuck_steps or recent[-1] < settings.stuck_share * recent[0]:
            return False
        if self._has_tried_without_costs or not self._newton.program.q.any():
            return False
        return "infeasible" in findings.suspected and not findings.feasible

    def _steps_without_costs(self, best: Best) -> Generator[Step, None, None]:
        """Follows the path of the program without its costs, until it finds a proof or a feasible
        point. Only a proof is offered as an answer."""
        self._has_tried_without_costs = True
        workspace = self._workspace.without_objective()
        system = Systems({}, may_factor=True).whole(workspace.scaled)
        if not system.fill.fits:
            return
        no_convexifier = np.zeros(len(workspace.scaled.q))
        other = QuadraticInteriorPoint(workspace, lambda: system, no_convexifier, self._tolerance)
        for step in other.steps(best):
            is_proof = step.candidate is not None and step.candidate.verdict is not None
            yield step if is_proof else step._replace(candidate=None, final=False)
            if self._workspace.findings.feasible:
                return

    def _reason_to_end(self, relative_gap: float) -> str:
        settings, sides = self._settings, self._newton.slack_count
        if len(self._held_back) >= settings.most_held_back:
            return _MET
        if sides and relative_gap < settings.smallest_gap:
            return "reached the end of the path"
        if self._progress.has_stalled(settings.window, max(settings.least_alternative, sides)):
            return "stalled"
        return ""

    def _advance(self, path: _Path, residuals: Residuals, relative_gap: float) -> None:
        settings = self._settings
        system = Linearisation(
            self._newton, path.point, residuals, path.regularisation, path.last_move, settings
        )
        predictor = system.predictor()
        is_jammed = path.short_steps >= settings.jammed_steps
        if is_jammed and path.restarts < settings.most_restarts and not self._held_back:
            self._restart(path, predictor)
        else:
            self._step(path, system, predictor, relative_gap)

    def _new_progress(self) -> Progress:
        return Progress(self._tolerance * self._settings.least_objective)

    def _step(
        self, path: _Path, system: Linearisation, predictor: Move, relative_gap: float
    ) -> None:
        """After a bad solve it stays where it is, and raises the regularisation."""
        settings, factor = self._settings, self._settings.regularisation_factor
        path.steps += 1
        move = predictor
        if move.residual < settings.bad_solve:
            is_early = relative_gap > settings.handover_error
            accuracy = settings.corrector_accuracy if is_early else settings.final_accuracy
            move = system.corrected(predictor, accuracy, self._correctors)
        if not move.residual < settings.bad_solve:
            path.least_regularisation = factor * path.regularisation
            path.regularisation *= factor**2
            return

        path.point = system.point_after(move)
        path.last_move = largest(move.dx) or inf
        path.regularisation = max(path.regularisation / factor, path.least_regularisation)
        is_short = max(move.primal, move.dual) < settings.jammed_length
        path.short_steps = path.short_steps + 1 if is_short else 0

    def _restart(self, path: _Path, predictor: Move) -> None:
        path.point = restarting_point(self._newton, path.point, predictor, self._settings)
        path.short_steps = 0
        path.restarts += 1
        self._progress = self._new_progress()
        # A step leaves a violation of the regularisation times its change in the multipliers. Those
        # have turned out to be larger than was expected, so the regularisation must be smaller.
        growth = max(largest(path.point.z) / self._newton.program.natural_size, 1.0)
        path.least_regularisation = max(path.least_regularisation / growth, EPS)

    def _merit(self, residuals: Residuals) -> float:
        """It falls with every step that gains, where the certificate's error may not."""
        infeasibility = norm(residuals.infeasibility) + norm(residuals.gradient)
        return residuals.gap + self._newton.program.natural_size * infeasibility

    def _answer(self, point: Point, residuals: Residuals) -> Estimate:
        """The point as an answer, or the proof that its multipliers give."""
        workspace, settings = self._workspace, self._settings
        x, y = point.x, residuals.y
        # x drifts far along flat directions, so a small objective must not count as zero.
        answer = workspace.examine(x, y, strict=True)
        is_diverging = largest(y) > settings.diverging_multipliers * largest(self._newton.program.q)
        if workspace.findings.ray or is_diverging:
            # No ray is sought here. But one found earlier is a proof once this x is feasible.
            return workspace.seek_proof(np.zeros(len(x)), y) or answer
        return answer

    def _passes(self, answer: Estimate) -> bool:
        return _error(answer) <= self._tolerance

    @property
    def _projects(self) -> bool:
        is_wanted = self._tolerance <= self._settings.loosest_projected
        return is_wanted and self._newton.slack_count > 0


def _error(answer: Estimate) -> float:
    """A proof has no error, and never passes as an optimum."""
    return inf if answer.error is None else answer.error
