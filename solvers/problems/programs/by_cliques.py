"""A program that is solved on the cliques of its sparse cones, and certified as it was stated."""

from dataclasses import replace

import numpy as np

from solvers.problems.programs.instance import ProgramInstance
from solvers.problems.programs.plan import may_factor
from solvers.problems.programs.transforms.chordal import Decomposition, decomposed
from solvers.run.algorithm import Plan
from solvers.run.certificate import Certificate, Estimate
from solvers.run.options import Options
from solvers.types import Arrays


class ByCliques(ProgramInstance):
    """If no cone gains by a decomposition, it is a plain instance. Otherwise the algorithms work on
    an inner instance, whose program is the one on the cliques, and their estimates are of that."""

    _cliques: Decomposition | None = None

    def prepare(self, options: Options) -> None:
        super().prepare(options)
        if options.automatic and options.preconditions and may_factor(options):
            self._cliques = decomposed(self.program)
        if self._cliques:
            self._inner = ProgramInstance(self._cliques.program, 1.0, self.convexity(options))
            self._inner.is_interrupted = self.is_interrupted
            self._inner.prepare(options)
            self._inner.warnings = self.warnings

    def plan(self, options: Options, warm: Arrays) -> Plan:
        if not self._cliques:
            return super().plan(options, warm)
        if warm:
            warm = self._cliques.lifted(self.minimising(warm))
        return self._inner.plan(options, warm)

    def certify(self, best: Estimate, goal: float) -> Certificate:
        if not self._cliques:
            return super().certify(best, goal)
        on_cliques = self._inner.certify(best, goal)
        arrays = self._cliques.restored(on_cliques.arrays)
        if on_cliques.verdict:
            return replace(on_cliques, arrays=arrays)
        whole = self.certificate_of(arrays | {"x": arrays["x"] - self.origin})
        # The worse error counts. Unlike the built-in, this maximum keeps a NaN.
        error = float(np.max([whole.error or 0.0, on_cliques.error or 0.0]))
        return super().certify(Estimate.of(replace(whole, error=error)), goal)

    def hint(self) -> str:
        return self._inner.hint() if self._cliques else super().hint()

    def recall(self, saved: Estimate) -> Estimate:
        if not self._cliques:
            return super().recall(saved)
        # An earlier release solved the program as stated, and so saved arrays of that.
        if saved.arrays["y"].size == self.program.numbers.lower.size:
            stated = self._cliques.lifted(saved.arrays | {"x": saved.arrays["x"] + self.origin})
            saved = replace(saved, arrays=stated | {"x": stated["x"] - self._inner.origin})
        return self._inner.recall(saved)
