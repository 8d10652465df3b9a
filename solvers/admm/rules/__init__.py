"""The step-size rules, by method name."""

from solvers.admm.options import Method
from solvers.admm.rules.auto import Auto
from solvers.admm.rules.balancing import ResidualBalancing
from solvers.admm.rules.fixed import Relaxed, Rule
from solvers.admm.rules.spectral import Aadmm, Aradmm

RULES: dict[Method, type[Rule]] = {
    "auto": Auto,
    "aradmm": Aradmm,
    "aadmm": Aadmm,
    "residual_balancing": ResidualBalancing,
    "relaxed": Relaxed,
    "vanilla": Rule,
}
