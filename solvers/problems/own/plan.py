"""The user's own problem for one run. ADMM is its only algorithm."""

from dataclasses import replace
from math import prod

from solvers.algorithms.admm.algorithm import Admm
from solvers.algorithms.admm.splitting import Hints
from solvers.problems.own.certificate import certify, warnings_of
from solvers.problems.own.fused import FusedSplitting
from solvers.problems.own.model import Splitting
from solvers.problems.own.splitting import OwnSplitting
from solvers.run.algorithm import Plan, Stage
from solvers.run.certificate import Certificate, Estimate
from solvers.run.options import Options, given
from solvers.run.task import Instance
from solvers.types import Arrays

_VECTORS = 40
"""The iterate, the rule's memory and Anderson's. What the user's functions take is not known."""


class OwnInstance(Instance):
    has_gap = False
    has_known_size = False

    def __init__(self, model: Splitting) -> None:
        super().__init__()
        self.model = model

    def memory(self, options: Options) -> int:
        entry_bytes = 16 if self.model.dtype.kind == "c" else 8
        return _VECTORS * entry_bytes * prod(self.model.shape)

    def prepare(self, options: Options) -> None:
        kind = FusedSplitting if FusedSplitting.suits(self.model) else OwnSplitting
        self._splitting = kind(self.model, given(options.penalty, Hints.penalty))

    def plan(self, options: Options, warm: Arrays) -> Plan:
        yield Stage(Admm.of(self._splitting, options, warm, self.warn), extra_steps=False)

    def certify(self, best: Estimate, goal: float) -> Certificate:
        return best.certificate or certify(self.model, best.arrays)

    def recall(self, saved: Estimate) -> Estimate:
        return Estimate.of(certify(self.model, saved.arrays))

    def finish(self, best: Certificate) -> Certificate:
        multipliers = best.arrays["multipliers"].astype(self.model.dtype)
        arrays = best.arrays | {"multipliers": multipliers}
        return replace(best, arrays=arrays, warnings=warnings_of(self.model, arrays))

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"v": self.model.start.shape, "multipliers": self.model.shape}
