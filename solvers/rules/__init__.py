"""The step-size rules, by method name."""

from solvers.options import Method
from solvers.rules.auto import Auto
from solvers.rules.balancing import ResidualBalancing
from solvers.rules.fixed import Relaxed, Rule
from solvers.rules.spectral import Aadmm, Aradmm

RULES: dict[Method, type[Rule]] = {
    "auto": Auto,
    "aradmm": Aradmm,
    "aadmm": Aadmm,
    "residual_balancing": ResidualBalancing,
    "relaxed": Relaxed,
    "vanilla": Rule,
}
