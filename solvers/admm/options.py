"""The `solver` part of a request, and each method's defaults."""

from typing import Annotated, Literal, TypeVar

from pydantic import Field

from solvers.inputs.fields import Count, Model, Positive

Method = Literal["auto", "aradmm", "aadmm", "residual_balancing", "relaxed", "vanilla"]
Stop = Literal["gap", "residual"]
T = TypeVar("T")


class Options(Model):
    """How to solve. Every field has a default that suits the method."""

    method: Method = "auto"
    """`auto`, or one of the paper's five."""
    stop: Stop | None = None
    """`gap` (default for `auto`): the certified relative gap. `residual`: the paper's test."""
    tol: Annotated[float, Field(ge=1e-16, lt=1)] | None = None
    """Default 1e-6 when stopping on the gap, 1e-5 on residuals."""
    max_iterations: Count | None = None
    """Default 10000 for `auto`, 2000 for the others."""
    time_limit: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """Seconds of solving, set-up included."""
    penalty: Positive | None = None
    """τ₀. Default 0.1; `auto` takes it from the data."""
    relaxation: Annotated[float, Field(gt=0, lt=2)] | None = None
    """γ₀. Default 1; 1.5 for `relaxed`; `auto` takes it from the problem."""
    precondition: bool | None = None
    """Rescale the problem internally. Default true for `auto` alone."""
    polish: bool | None = None
    """Refine iterates on their active set. Default true for `auto` alone."""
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

    @property
    def automatic(self) -> bool:
        return self.method == "auto"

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
        return given(self.polish, self.automatic)


def given(value: T | None, default: T) -> T:
    return default if value is None else value
