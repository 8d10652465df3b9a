"""The `solver` part of a request, and each method's defaults."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field

from solvers.inputs.fields import Count, Model, Positive

Method = Literal[
    "auto",
    "aradmm_plus",
    "aradmm",
    "aadmm",
    "residual_balancing",
    "relaxed",
    "vanilla",
    "sra",
    "acadmm",
]
Stop = Literal["gap", "residual"]
T = TypeVar("T")


class Options(Model):
    """How to solve. Every field has a default that suits the method."""

    method: Method = "auto"
    """`auto` chooses the algorithms. The others are ADMM alone: `aradmm_plus` with our
    safeguards and acceleration, and the baselines as published. Those are the paper's five, and
    the later `sra` and `acadmm`."""
    stop: Stop | None = None
    """`gap`: the certified relative gap. `residual`: the paper's test, which is the default
    for the baselines alone."""
    tol: Annotated[float, Field(ge=1e-16, lt=1)] | None = None
    """Default 1e-6 when stopping on the gap, 1e-5 on residuals."""
    max_iterations: Count | None = None
    """Of ADMM. Default 10000, or 2000 for the baselines."""
    time_limit: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """Seconds of solving, set-up included."""
    penalty: Positive | None = None
    """τ₀. By default it suits the problem, but is 0.1 for the baselines."""
    relaxation: Annotated[float, Field(gt=0, lt=2)] | None = None
    """γ₀. By default it suits the problem, but is 1 for the baselines, or 1.5 for `relaxed`."""
    precondition: bool | None = None
    """Rescale the problem internally. Default true, but false for the baselines."""
    polish: bool | None = None
    """Whether algorithms other than ADMM may make the answer. Default true for `auto` alone."""
    linear_system: Literal["auto", "factor", "products"] = "auto"
    """For programs. `products` never factors, and only multiplies by P, A and Aᵀ. `auto` goes by
    what a factor would cost."""
    correlation_threshold: Annotated[float, Field(ge=0, le=1)] = 0.2
    """The paper's εᶜᵒʳ: how well a curvature estimate must fit to be used."""
    update_every: Count = 2
    """The paper's T_f: iterations between spectral updates."""
    convergence_constant: Positive = 1e10
    """The paper's C_cg, which bounds γ and the growth of τ by 1 + C_cg/k²."""
    max_relaxation: Annotated[float, Field(ge=1, le=2)] = 2 - 1e-9
    """Cap on the γ computed when both curvatures are credible."""
    adapt_until: Annotated[int, Field(ge=0, le=10**9)] | None = None
    """Last iteration that adapts. Default 1000 for `aadmm` and `residual_balancing`."""
    exact_count: bool = False
    """Check the gap after every iteration of ADMM, so that the run ends at the first that meets
    `tol`. That takes longer."""

    @property
    def automatic(self) -> bool:
        """Whether ADMM may depart from the paper, as it may under `auto` and `aradmm_plus`."""
        return self.method in ("auto", "aradmm_plus")

    @property
    def stops_on(self) -> Stop:
        return self.stop or ("gap" if self.automatic else "residual")

    @property
    def tolerance(self) -> float:
        return given(self.tol, 1e-6 if self.stops_on == "gap" else 1e-5)

    @property
    def iteration_limit(self) -> int:
        return given(self.max_iterations, 10_000 if self.automatic else 2000)

    @property
    def preconditions(self) -> bool:
        return given(self.precondition, self.automatic)

    @property
    def polishes(self) -> bool:
        return given(self.polish, self.method == "auto")

    @property
    def borrows(self) -> bool:
        """Whether other algorithms may tighten the bound of an answer that they may not change."""
        if self.polish is not None or self.method == "auto":
            return False
        # To be counted under one test, `aradmm_plus` needs the bounds that the baselines get.
        return self.checks_every_iteration or not self.automatic

    @property
    def checks_every_iteration(self) -> bool:
        """Whether the gap is checked at every iteration, as the residuals always are."""
        return self.exact_count and self.stops_on == "gap"

    @property
    def leads(self) -> bool:
        """Whether other algorithms may come before ADMM, and so leave it nothing to do."""
        return self.method == "auto" and self.polishes and self.stops_on == "gap"


class OptionsWithRule(Options):
    """With a function that chooses τ and γ. In all else the run is that of a baseline."""

    method: Literal["vanilla"] = "vanilla"
    rule: Callable[[Any], Any]

    @property
    def rule_name(self) -> str:
        function = getattr(self.rule, "func", self.rule)  # A `partial` has no name of its own.
        return str(getattr(function, "__name__", type(function).__name__))


def given(value: T | None, default: T) -> T:
    return default if value is None else value
