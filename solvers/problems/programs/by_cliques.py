"""A program that is solved on the cliques of its sparse cones, and judged as it was stated."""

from dataclasses import replace

import numpy as np

from solvers.problems.programs.decomposition import Decomposition, decomposed
from solvers.problems.programs.instance import ProgramInstance
from solvers.run.algorithm import Plan
from solvers.run.best import Candidate
from solvers.run.options import Options
from solvers.types import Arrays


class ByCliques(ProgramInstance):
    """With no such cone, it is a plain instance. Otherwise its candidates are the inner one's."""

    _cliques: Decomposition | None = None

    def prepare(self, options: Options) -> None:
        super().prepare(options)
        if options.automatic and options.preconditions and options.linear_system != "products":
            self._cliques = decomposed(self.program)
        if self._cliques:
            names = self._cliques.renamed(self._names)
            self._inner = ProgramInstance(
                self._cliques.program, 1.0, names, self.convexity(options)
            )
            self._inner.prepare(options)
            self._inner.warnings = self.warnings

    def plan(self, options: Options, warm: Arrays) -> Plan:
        if not self._cliques:
            return super().plan(options, warm)
        return self._inner.plan(options, warm and self._cliques.lifted(self.minimising(warm)))

    def judge(self, best: Candidate, goal: float) -> Candidate:
        if not self._cliques:
            return super().judge(best, goal)
        best = self._inner.judge(best, goal)
        arrays = self._cliques.restored(best.arrays)
        if best.verdict:
            return replace(best, arrays=arrays)
        whole = self.frame.point(
            *self.frame.scaled_point(arrays | {"x": arrays["x"] - self.origin})
        )
        error = float(np.max([whole.error or 0.0, best.error or 0.0]))
        return super().judge(replace(whole, error=error), goal)

    def hint(self) -> str:
        return self._inner.hint() if self._cliques else super().hint()

    def recall(self, saved: Candidate) -> Candidate:
        if not self._cliques:
            return super().recall(saved)
        if saved.arrays["y"].size == self.program.numbers.lower.size:  # an earlier release's
            stated = self._cliques.lifted(saved.arrays | {"x": saved.arrays["x"] + self.origin})
            saved = replace(saved, arrays=stated | {"x": stated["x"] - self._inner.origin})
        return self._inner.recall(saved)
