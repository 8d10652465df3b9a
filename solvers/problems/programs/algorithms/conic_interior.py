"""The interior-point method for a program with terms, in passes that each rescale its cones.

`solvers/algorithms/interior_point/path.py` takes the steps. A *pass* follows the central path once.
If it falls short, the cones are rescaled around a point from the middle of that path, and another
begins.

A point that meets the tolerance can still leave a doubt. If it is only nearly feasible, the program
may be infeasible. If its objective is nearly zero, that may have digits of its own. Such a point is
*held back* until a further pass has had the chance to settle the doubt.
"""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from solvers.algorithms.interior_point.path import CentralPath
from solvers.problems.programs.algorithms.standard_form import standard_form
from solvers.problems.programs.certificate.optimality import Assessment, Lenience
from solvers.problems.programs.workspace import Workspace
from solvers.run.algorithm import Algorithm, Step, Steps
from solvers.run.best import Best
from solvers.run.certificate import Estimate
from solvers.types import Floats


@dataclass(frozen=True)
class Settings:
    """These are empirical. `benchmarks.constructed` and `benchmarks.conic` show their effect."""

    most_passes: int = 8
    central_gap: float = 1e-3
    """The cones are rescaled around the last point whose relative gap is above this. That point
    shows the solution's sizes, without yet being on the boundary of its cones."""
    arrived: float = 1e-7
    """Residuals and a gap this small, at a point whose error is over 1, show a bad scaling."""
    hasty_passes: int = 2
    """So many passes end at such a point. Later ones go on, in case no scaling is better."""
    ample_error: float = 1e-8
    """Below this no extra step is taken, as each would gain less than a digit."""
    steps_after_doubt: int = 5
    """A pass may take so many steps after its first point that is held back."""
    most_doubts: int = 3
    """Passes that may follow the first one to hold a point back. If the feasible set has no
    interior, no point can lie inside every cone, so the best one held back is then accepted."""


SETTINGS = Settings()


class _Centre(NamedTuple):
    """A point around which to rescale the cones."""

    x: Floats
    s: Floats
    y: Floats


@dataclass
class _Pass:
    number: int
    held_back: list[Assessment] = field(default_factory=list)
    centre: _Centre | None = None


class ConicInteriorPoint(Algorithm):
    """It has one turn, and one more for a feasible point if another algorithm finds a ray.

    A checkpoint keeps only the first pass, so a run that resumes in a later one begins from that.
    """

    name = "interior_point"
    checkpoint_key = "ConicInteriorPoint"

    def __init__(
        self, workspace: Workspace, tolerance: float, settings: Settings = SETTINGS
    ) -> None:
        self._workspace = workspace
        self._tolerance = tolerance
        self._settings = settings
        self._pass = _Pass(0)

    def steps(self, best: Best) -> Steps:
        workspace, findings = self._workspace, self._workspace.findings
        # When a turn ends, the state keeps whether a ray was known by then. Another turn is only
        # taken if a ray has been found since.
        if self.state.get("ended") == bool(findings.ray):
            return ""

        doubtful: Assessment | None = None
        doubts = 0
        ended = ""
        for number in range(self._settings.most_passes):
            known_ray = findings.ray
            self._pass = _Pass(number)
            ended = yield from self._follow_path(workspace)
            if findings.ray is not known_ray:
                continue  # The same scaling serves to look for a feasible point.

            if self._pass.held_back:
                doubtful = min(self._pass.held_back, key=_doubt)
            findings.pending = doubtful is not None
            if doubtful is not None:
                doubts += 1
                if self._is_accepted(doubtful, doubts):
                    break
            if self._pass.centre is None or not workspace.program.cones:
                break
            workspace = workspace.around(*self._pass.centre)

        self.state = {"ended": np.array(bool(findings.ray))}
        findings.pending = False
        if doubtful is not None:
            yield Step(findings.ray or doubtful.answer)
        return ended

    def _is_accepted(self, doubtful: Assessment, doubts: int) -> bool:
        """An objective that counted as zero gets one more pass to show digits of its own."""
        if doubts > self._settings.most_doubts:
            return True
        has_had_its_pass = doubtful.lenience < Lenience.COUNTED_AS_ZERO or doubts > 1
        return self._workspace.findings.inside and has_had_its_pass

    def latest(self) -> Estimate | None:
        """A point that is held back is an answer, but must not pass as a certified one."""
        if not self._pass.held_back:
            return None
        answer = self._pass.held_back[-1].answer
        return replace(answer, error=max(_error(answer), 2 * self._tolerance))

    def _follow_path(self, workspace: Workspace) -> Generator[Step, None, str]:
        """One pass. It ends early if the findings drop the cost, or bring it back."""
        settings, findings = self._settings, workspace.findings
        form = standard_form(workspace.program, workspace.scaled)
        if form is None:
            return ""
        if not form.system.affordable:
            return "too large to factor"

        known_ray, only_feasibility = findings.ray, findings.only_feasibility
        is_saved = self._pass.number == 0 and known_ray is None
        start = self.state if is_saved and "x" in self.state else {}
        path = CentralPath(form.system, form.cones, start)
        n = len(workspace.program.numbers.q)  # The standard form adds variables after these.
        steps_in_doubt = 0
        for x, z, s, residuals, is_near in path.points():
            if is_saved:
                self.state = path.saved()
            y = form.multipliers(z)
            is_finite = np.isfinite(np.concatenate([x, y, s])).all()
            if residuals.relative_gap > settings.central_gap and is_finite:
                self._pass.centre = _Centre(x[:n], form.by_source(s), y)

            answers = [self._examine(workspace, x[:n], y)]
            if is_near and (cleaned := path.cleaned()):
                cleaned_x, cleaned_z = cleaned
                answers.append(self._examine(workspace, cleaned_x[:n], form.multipliers(cleaned_z)))
            answer = min(filter(None, answers), key=_error, default=None)
            ample = min(self._tolerance, settings.ample_error)
            is_final = answer is not None and _error(answer) <= ample
            yield Step(answer, *residuals, final=is_final)

            is_hasty = self._pass.number < settings.hasty_passes and workspace.program.cones
            is_worthless = answer is not None and _error(answer) > 1
            if is_hasty and is_worthless and max(residuals) < settings.arrived:
                return "the cones need rescaling"
            if self._pass.held_back:
                steps_in_doubt += 1
            if steps_in_doubt > settings.steps_after_doubt:
                break
            if findings.ray is not known_ray or findings.only_feasibility != only_feasibility:
                break
        return path.ended

    def _examine(self, workspace: Workspace, x: Floats, y: Floats) -> Estimate | None:
        """A proof, or the point as an answer, or None if it is held back."""
        findings = workspace.findings
        # With no objective, zero multipliers are optimal.
        multipliers = 0 * y if workspace.program.is_feasibility_problem else y
        assessment = workspace.assess(x, multipliers)
        answer = assessment.answer
        may_be_first_inside = assessment.feasible and not findings.inside
        if may_be_first_inside and workspace.optimality.is_inside(answer.arrays["x"]):
            findings.feasible = findings.inside = True

        if findings.ray:  # A feasible point completes the proof of unboundedness.
            would_end_the_run = assessment.feasible
        else:
            would_end_the_run = _error(answer) <= self._tolerance
        leaves_a_doubt = assessment.lenience != Lenience.NONE or not findings.inside
        is_held_back = would_end_the_run and leaves_a_doubt
        if is_held_back:
            self._pass.held_back.append(assessment)
        proof = workspace.seek_proof(x, y, answer.error)
        if proof is not None:
            return proof
        return None if is_held_back else answer


def _doubt(assessment: Assessment) -> tuple[Lenience, float]:
    return assessment.lenience, _error(assessment.answer)


def _error(answer: Estimate) -> float:
    """A proof has no error, and ranks before any answer."""
    return -1.0 if answer.error is None else answer.error
