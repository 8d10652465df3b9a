"""A program that is solved again and again with changes, and pays for its set-up once.

A follower takes each answer on to the next program. If it cannot, that program gets the run that it
would have had on its own, which still reuses the orderings and the check of P.
"""

from collections.abc import Callable, Iterator

from solvers.linalg.reuse import Reusable
from solvers.problems.programs.algorithms.following import Rows
from solvers.problems.programs.algorithms.systems import is_small
from solvers.problems.programs.certificate.sequence import Answers
from solvers.problems.programs.follower import (
    Follower,
    Patience,
    follower_of,
    needed_admm,
    suits_following,
)
from solvers.problems.programs.instance import ProgramInstance
from solvers.run.best import Best
from solvers.run.certificate import Certificate, Estimate
from solvers.run.driver import Run
from solvers.run.options import Options
from solvers.run.result import Result
from solvers.run.trace import Figures, Log, TraceRow
from solvers.types import Arrays, Status

_ALGORITHM = "active_set"


class FollowedRun:
    """A run that its first step has settled, with the methods of `Run` that then apply."""

    status: Status = "converged"

    def __init__(
        self, instance: ProgramInstance, options: Options, certificate: Certificate, log: Log
    ) -> None:
        self._instance = instance
        self._options = options
        self._best = Best(candidate=Estimate.of(certificate), by=_ALGORITHM)
        self.log = log

    def iterate(self) -> Iterator[TraceRow]:
        entry = self.log.entry(_ALGORITHM)
        self.log.charge(entry, self.status)
        answer = self._best.candidate
        assert answer is not None and answer.certificate is not None
        figures = Figures(objective=answer.objective, gap=answer.error)
        yield self.log.row(entry, figures, self.log.seconds)

    def result(self, trace: list[TraceRow] | None = None) -> Result:
        instance, options = self._instance, self._options
        return Result.of(self.status, instance, options, self._best, None, self.log, trace)


class KeptProgram:
    """Building and running each program belong inside `with kept.reusable`."""

    def __init__(self) -> None:
        self.reusable = Reusable()
        self._answer: Arrays | None = None
        """The arrays of the last result that had a solution."""
        self._follower: Follower | None = None
        self._follower_is_there = False
        """Whether the follower made that answer, and so needs no new start."""
        self._is_trying_admm = False
        self._patience = Patience()

    @property
    def factor_bytes(self) -> int:
        return self._follower.factor_bytes if self._follower else 0

    def start_from(self, answer: Arrays | None) -> None:
        """In place of its own last answer."""
        self._answer = answer
        self._follower_is_there = False

    def begin(
        self,
        instance: ProgramInstance,
        options: Options,
        spent: float = 0.0,
        cancelled: Callable[[], bool] = lambda: False,
        may_follow: bool = True,
    ) -> Run | FollowedRun:
        """A run that is to be resumed from a checkpoint may not follow."""
        log = Log(spent)
        self.reusable.is_repeating = self._answer is not None
        answer = self._answer if self._answer and _fits(self._answer, instance) else None
        # The interior-point method cannot use a warm start, and is delayed by one that fails. So a
        # run only gets one if it needs ADMM anyway, or on trial if its terms allow no follower.
        needs_admm = answer is not None and (needed_admm(answer) or not options.leads)
        has_terms = bool(instance.program.terms)
        self._is_trying_admm = answer is not None and has_terms and self._patience.allows_a_try
        if answer is not None and may_follow and not (needs_admm or has_terms):
            certificate = self._follow(instance, options, answer)
            if certificate is not None:
                instance.warnings += instance.convexity(options).warnings()
                return FollowedRun(instance, options, certificate, log)

        self._follower_is_there = False
        run = Run(instance, options, spent=log.seconds, cancelled=cancelled)
        if answer is not None and (needs_admm or self._is_trying_admm):
            run.warm_start(answer)
        return run

    def _follow(
        self, instance: ProgramInstance, options: Options, answer: Arrays
    ) -> Certificate | None:
        p = instance.program.numbers
        if not (self._patience.allows_a_try and suits_following(options)):
            return None
        follower = self._follower
        if follower is None or not follower.has_matrices_of(p):
            follower = self._follower = follower_of(p, instance.convexity(options).defect)
            self._follower_is_there = False
        if follower is None:
            return None
        if not self._follower_is_there:
            follower.start_at(instance.minimising(answer))

        answers = Answers.blank(1, p)
        solved_count = follower.solve(p, Rows.of(p), 0, 1, options.tolerance, answers)
        if solved_count == 0:
            self._follower = None  # The next one is made for the bounds and costs of its time.
            self._patience.failed()
            return None
        self._patience.succeeded()
        self._follower_is_there = True
        return answers.certificate(0)

    def remember(self, instance: ProgramInstance, result: Result) -> None:
        """A proof that there is no solution leaves the last answer as the next start."""
        if result.certificate is not None:
            self._answer = result.arrays
        if self._is_trying_admm:
            self._judge_the_warm_start(instance, result)
        if not self._follower_is_there:
            self._patience.ran_alone(instance, result)

    def _judge_the_warm_start(self, instance: ProgramInstance, result: Result) -> None:
        if result.solved_by != "interior_point":
            self._patience.succeeded()
            return
        self._patience.failed()
        if self._answer is not None and is_small(instance.workspace.scaled):
            # ADMM ran only for the warm start, so the next program is not known to need it.
            self._answer = {name: x for name, x in self._answer.items() if name != "_penalty"}


def _fits(answer: Arrays, instance: ProgramInstance) -> bool:
    shapes = instance.warm_shapes().items()
    return all(name in answer and answer[name].shape == shape for name, shape in shapes)
