"""The rule and the acceleration that a `method` stands for, on a given splitting."""

from solvers.algorithms.admm.acceleration import Acceleration, AndersonAcceleration
from solvers.algorithms.admm.capabilities import (
    BlockPenalties,
    CheapSteps,
    ConsensusBlocks,
    RowPenalties,
)
from solvers.algorithms.admm.rules import RULES, plus
from solvers.algorithms.admm.rules.consensus import AcadmmByBlocks
from solvers.algorithms.admm.rules.fixed import Rule
from solvers.algorithms.admm.rules.own import OwnRule
from solvers.algorithms.admm.rules.restarts import Restarts
from solvers.algorithms.admm.rules.rows import RowWeights
from solvers.algorithms.admm.rules.sweeps import Sweeps
from solvers.algorithms.admm.splitting import Subproblems
from solvers.run.options import Options, OptionsWithRule


def method_for(splitting: Subproblems, options: Options) -> tuple[Rule, Acceleration]:
    if isinstance(options, OptionsWithRule):
        return OwnRule(options, splitting), Acceleration()
    if options.method == "acadmm" and isinstance(splitting, ConsensusBlocks):
        return AcadmmByBlocks(options, splitting), Acceleration()
    if not options.automatic:  # The other baselines are the same on every splitting.
        return RULES[options.method](options, splitting), Acceleration()

    if isinstance(splitting, CheapSteps):
        restarts = Restarts(options, splitting)
        return restarts, restarts
    if isinstance(splitting, BlockPenalties) and splitting.adapts_penalties:
        sweeps = Sweeps(options, splitting)
        return sweeps, sweeps

    anderson = AndersonAcceleration(splitting, after_iterations=plus.SETTINGS.spectral_iterations)
    if isinstance(splitting, RowPenalties) and splitting.adapts_penalties:
        return RowWeights(options, splitting, anderson), anderson
    return RULES[options.method](options, splitting), anderson
