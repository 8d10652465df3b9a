"""The step-size rules, by method name."""

from solvers.algorithms.admm.rules.balancing import ResidualBalancing
from solvers.algorithms.admm.rules.consensus import Acadmm
from solvers.algorithms.admm.rules.fixed import Relaxed, Rule
from solvers.algorithms.admm.rules.plus import AradmmPlus, Auto
from solvers.algorithms.admm.rules.spectral import Aadmm, Aradmm
from solvers.algorithms.admm.rules.sra import Sra
from solvers.run.options import Method

RULES: dict[Method, type[Rule]] = {
    "auto": Auto,
    "aradmm_plus": AradmmPlus,
    "sra": Sra,
    "acadmm": Acadmm,
    "aradmm": Aradmm,
    "aadmm": Aadmm,
    "residual_balancing": ResidualBalancing,
    "relaxed": Relaxed,
    "vanilla": Rule,
}

ADMM_METHODS = [name for name in reversed(RULES) if name != "auto"]
"""The methods that are ADMM alone, from the oldest to our own."""
