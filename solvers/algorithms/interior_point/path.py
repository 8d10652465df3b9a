"""Follow the central path with Mehrotra's predictor and corrector (1992).

For min ½xᵀPx + qᵀx with s = Ax − b in some cones, the path is where, for a μ that falls to zero,

    Px + qτ − Aᵀz = 0,   Ax − bτ = s,   s∘z = μ,   bᵀz − qᵀx − xᵀPx/τ = κ,   τκ = μ.

τ and κ make this the homogeneous self-dual embedding, in the form of Goulart and Chen (2024): x/τ
tends to the solution, and if there is none, τ vanishes and x or z tends to the proof. Where there
are piecewise penalties as well as cones, τ stays 1 and the last two equations go.

A step solves Newton's equations twice with one factorisation. The predictor aims at μ = 0, and how
far it gets sets the corrector's μ. The corrector also removes the predictor's second-order error.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from solvers.algorithms.interior_point.cones import Change, Cone
from solvers.errors import TooLarge
from solvers.linalg.vectors import inner, largest, norm
from solvers.run.progress import Progress
from solvers.types import Arrays, Floats


@dataclass(frozen=True)
class Settings:
    """Where no source or derivation is given, a value is a judgement. `benchmarks.conic` and
    `benchmarks.constructed` show the effect of changing one."""

    # When to give up. More patience saves a few hard programs, and delays what comes next.
    most_steps: int = 150
    most_stuck_steps: int = 6
    """These need not come in a row. A step is stuck if it is shorter than `stuck_length` or has to
    be tried again. With equalities alone all count, as the first should have solved the problem."""
    stuck_length: float = 1e-2
    window: int = 25
    alternative: int = 25
    """These two are for the test of progress in the homogeneous embedding. A new pass with the
    cones rescaled comes next, and is taken to gain a digit within so many steps."""

    # The end of the path.
    final_relative_gap: float = 1e-14
    """A gap that is this share of the objective is about 45 roundings of it."""
    final_gap: float = 1e-30
    """The path also ends at a gap of this times the squared size of x. It is about 20 times the
    square of the machine's precision."""
    least_objective: float = 1e-9
    """This times the squared size of x is added to the objective, so that an objective of zero does
    not make every gap look large."""
    near_relative_gap: float = 1e-5
    """A point is worth cleaning of its residuals once its gap is below this share of the objective.
    Each try costs two solves."""
    near_gap: float = 1e-10
    """It is also worth that once its gap is below this times the squared size of x."""

    # The Newton system. An accuracy is the relative residual to which a solve is refined.
    bad_solve: float = 1e-3
    """The relative residual from which LDLᵀ, which does not pivot, has lost its digits."""
    regularisation_growth: float = 30.0
    """The regularisation grows by this factor after such a solve. A larger one needs fewer tries,
    and biases the later steps more."""
    tau_accuracy: float = 1e-13
    """This is for the solve for τ's column, which enters every direction. It is Clarabel's
    `iterative_refinement_reltol`."""
    homogeneous_accuracy: float = 1e-12
    predictor_accuracy: float = 1e-4
    corrector_accuracy: float = 1e-9
    """These two hold without the embedding, where the predictor only sets the centring."""
    repair_accuracy: float = 1e-3
    """This is for the further solve of an `inexact` system, which only corrects a small error."""
    cleaning_accuracy: float = 1e-6
    cleaning_solves: int = 2
    """The second removes what rounding left of the dual residual after the first."""

    # The step.
    most_centring_factor: float = 0.25
    """With the embedding, a predictor of length α gives the centring parameter σ = (1 − α)³. Two of
    those three factors are capped at this together, so that a short predictor still lowers μ."""
    shortest_corrector: float = 0.1
    """A shorter corrector is replaced by a step that mostly moves nearer to the path. Clarabel's
    `min_switch_step_length` has the same value."""
    recentring: float = 0.8
    """That step's σ."""
    least_fraction: float = 0.9
    added_fraction: float = 0.09
    """A step goes `least_fraction` + `added_fraction`·α of the length α that the cones allow. A
    full step so goes 0.99, as in Clarabel, and a blocked one stays further from the boundary."""
    negligible_length: float = 1e-12
    """A step that one cone cuts to this counts as none, and the other cones are not asked."""

    # The starting point.
    start_margin: float = 2.0
    """Without the embedding, μ starts at no less than this times the size of x times the root
    mean square of each cone's b."""


SETTINGS = Settings()


class NewtonSystem(ABC):
    """A problem's data, and a solver for [P Aᵀ; A −H], where the cones give H."""

    q: Floats
    b: Floats
    size: float
    """How large x can be expected to be."""
    first_regularisation = 1e-8
    """About the root of the machine's precision, as Clarabel's `static_regularization_constant`."""
    inexact = False
    """Whether a solve leaves more error than refinement can see."""

    @abstractmethod
    def curvature(self, x: Floats) -> Floats:
        """Px."""

    @abstractmethod
    def times(self, x: Floats) -> Floats:
        """Ax."""

    @abstractmethod
    def transposed(self, z: Floats) -> Floats:
        """Aᵀz."""

    @abstractmethod
    def factor(self, regularisation: float) -> None:
        """At the H that the cones now have."""

    @abstractmethod
    def solve(self, top: Floats, bottom: Floats, accuracy: float) -> tuple[Floats, Floats, float]:
        """The two blocks of the solution, which are dx and −dz, and the relative residual."""


class Residuals(NamedTuple):
    primal: float
    dual: float
    relative_gap: float
    """The duality gap as a share of the objective."""


class Point(NamedTuple):
    """An iterate, divided by τ."""

    x: Floats
    z: Floats
    s: Floats
    residuals: Residuals
    near: bool
    """Whether `cleaned` is worth a try."""


class _Direction(NamedTuple):
    dx: Floats
    changes: list[Change]
    """One for each cone."""
    d_tau: float
    d_kappa: float
    length: float
    """Of the longest step along it that stays in the cones, and at most 1."""
    solve_error: float


class CentralPath:
    ended = "reached the end of the path"
    """Why `points` has ended."""

    def __init__(
        self,
        system: NewtonSystem,
        cones: Sequence[Cone],
        saved: Arrays,
        settings: Settings = SETTINGS,
    ) -> None:
        """It starts from x = 0, or from what the method `saved` once returned."""
        self._system = system
        self._cones = cones
        self._settings = settings
        self._homogeneous = all(cone.conic for cone in cones)
        self._degree = sum(cone.degree for cone in cones)
        if self._homogeneous:
            self._degree += 1  # For τκ = μ.
        self._factored_at: tuple[float, float] | None = None
        """The count of steps and the regularisation at the last factorisation."""
        self._start()
        if saved:
            self._restore(saved)

    def _start(self) -> None:
        system = self._system
        self._x = np.zeros(len(system.q))
        self._tau = 1.0
        self._kappa = float(system.size**2) if self._homogeneous else 0.0
        self._regularisation = system.first_regularisation
        self._steps_taken = 0.0
        for cone in self._cones:
            cone.start(system.size, -system.b[cone.rows])
        if not self._homogeneous:
            self._start_at_one_mu()

    def _start_at_one_mu(self) -> None:
        """Without τ to rescale it, the start must be at least as large as the solution. Cones that
        start far apart on the path would also stall the method, so all start at the largest μ."""
        cones = [cone for cone in self._cones if cone.degree]
        x_size = self._settings.start_margin * self._system.size
        mus = [cone.gap() / cone.degree for cone in cones]
        for cone in cones:
            if cone.conic:
                mus.append(x_size * norm(self._system.b[cone.rows]) / sqrt(cone.degree))
        for cone in cones:
            cone.raise_to(max(mus))

    def saved(self) -> Arrays:
        figures = np.array([self._tau, self._kappa, self._regularisation, self._steps_taken])
        arrays = {"x": self._x, "figures": figures}
        for index, cone in enumerate(self._cones):
            for name in cone.state:
                arrays[f"{index}{name}"] = getattr(cone, name)
        return arrays

    def _restore(self, saved: Arrays) -> None:
        self._x = saved["x"]
        self._tau, self._kappa, self._regularisation, self._steps_taken = saved["figures"].tolist()
        for index, cone in enumerate(self._cones):
            for name in cone.state:
                setattr(cone, name, saved[f"{index}{name}"])

    def points(self) -> Iterator[Point]:
        """The point after each step."""
        settings = self._settings
        self._update_residuals()
        stuck_steps = 0
        progress = Progress()
        while self._steps_taken < settings.most_steps and stuck_steps <= settings.most_stuck_steps:
            try:
                length = self._step()
            except TooLarge:
                self.ended = "too large to factor"
                return
            except (np.linalg.LinAlgError, RuntimeError):
                self.ended = "rounding spoilt a step"
                return
            if length is None or length < settings.stuck_length or not self._degree:
                stuck_steps += 1
            if not largest(self._x) < np.inf:
                self.ended = "overflowed"
                return
            if length is None:
                continue

            self._update_residuals()
            point = self._point()
            yield point
            if self._degree and not self._can_gain(point):
                return
            progress.record(self._gap)
            if self._homogeneous and progress.has_stalled(settings.window, settings.alternative):
                break
        self.ended = "stalled"

    def _can_gain(self, point: Point) -> bool:
        """Whether the gap is still above rounding error."""
        settings = self._settings
        least_gap = settings.final_gap * self._system.size**2
        return self._gap > least_gap and point.residuals.relative_gap > settings.final_relative_gap

    def _update_residuals(self) -> None:
        system, tau = self._system, self._tau
        self._gap = tau * self._kappa + sum(cone.gap() for cone in self._cones)
        self._z = self._gathered([cone.z for cone in self._cones])
        self._s = self._gathered([cone.s for cone in self._cones])
        self._Px = system.curvature(self._x)
        self._dual_residual = self._Px + system.q * tau - system.transposed(self._z)
        self._primal_residual = system.times(self._x) - system.b * tau - self._s

    def _point(self) -> Point:
        system, settings, tau = self._system, self._settings, self._tau
        squared_size = (tau * system.size) ** 2
        primal_objective = inner(self._x, self._Px / (2 * tau) + system.q)
        objective_size = abs(primal_objective) + abs(inner(system.b, self._z))
        relative_gap = self._gap / (tau * objective_size + settings.least_objective * squared_size)
        residuals = Residuals(
            largest(self._primal_residual) / tau, largest(self._dual_residual) / tau, relative_gap
        )
        has_tiny_gap = self._gap < settings.near_gap * squared_size
        near = relative_gap < settings.near_relative_gap or has_tiny_gap
        return Point(self._x / tau, self._z / tau, self._s / tau, residuals, near)

    def _step(self) -> float | None:
        """Returns the length that the cones allowed. If the Newton system was solved too badly,
        it raises the regularisation in place of moving, and returns None."""
        settings = self._settings
        self._factor()
        predictor = self._direction(0.0, None)
        if not predictor.solve_error < settings.bad_solve:
            self._regularisation *= settings.regularisation_growth
            return None

        direction = self._direction(self._centring(predictor), predictor)
        if direction.length < settings.shortest_corrector:
            # The second-order correction has misled it, so it is tried with that of a zero step.
            no_changes = [Change(0 * ds, 0 * dz) for ds, dz in predictor.changes]
            zero_step = predictor._replace(changes=no_changes, d_tau=0.0)
            direction = self._direction(settings.recentring, zero_step)

        length = direction.length
        if self._degree:  # With equalities alone, there is no boundary to keep away from.
            length *= settings.least_fraction + settings.added_fraction * direction.length
        self._move(direction, length)
        return direction.length

    def _centring(self, predictor: _Direction) -> float:
        """σ: the share of μ that the corrector aims to leave."""
        if self._homogeneous:
            rest = 1 - predictor.length
            return rest * min(rest**2, self._settings.most_centring_factor)
        if not self._degree:
            return 0.0
        # Mehrotra's rule: the cube of the share of the gap that the predictor would leave.
        pairs = zip(self._cones, predictor.changes, strict=True)
        predicted_gap = sum(cone.gap_after(ds, dz, predictor.length) for cone, (ds, dz) in pairs)
        return (predicted_gap / self._gap) ** 3

    def _move(self, direction: _Direction, length: float) -> None:
        self._x = self._x + length * direction.dx
        self._tau += length * direction.d_tau
        self._kappa += length * direction.d_kappa
        for cone, (ds, dz) in zip(self._cones, direction.changes, strict=True):
            cone.move(ds, dz, length)
        self._steps_taken += 1

    def cleaned(self) -> tuple[Floats, Floats] | None:
        """The nearby x and z that have no residuals. They are inside the cones if the residuals
        were small. The factorisation that this needs also serves the next step."""
        system, settings = self._system, self._settings
        try:
            self._factor()
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        x, z, primal_residual = self._x, self._z, self._primal_residual
        for _ in range(settings.cleaning_solves):
            top = system.transposed(z) - system.curvature(x) - system.q * self._tau
            dx, minus_dz, _ = system.solve(top, -primal_residual, settings.cleaning_accuracy)
            x = x + dx
            z = z - minus_dz
            primal_residual = 0 * primal_residual
        return x / self._tau, z / self._tau

    def _gathered(self, of_each_cone: Sequence[Floats]) -> Floats:
        whole = np.empty(len(self._system.b))
        for cone, own in zip(self._cones, of_each_cone, strict=True):
            whole[cone.rows] = own
        return whole

    def _factor(self) -> None:
        """Factors the Newton system at this point, unless that has been done."""
        here = self._steps_taken, self._regularisation
        if self._factored_at == here:
            return
        for cone in self._cones:
            cone.linearise()
        self._system.factor(self._regularisation)
        self._factored_at = here
        if self._homogeneous:
            self._eliminate_tau()

    def _eliminate_tau(self) -> None:
        """τ adds a dense row and column to the Newton system. One more solve removes them: it gives
        the change in x and z for a unit change in τ, and with that the pivot of τ's equation."""
        system, x, Px, tau = self._system, self._x, self._Px, self._tau
        self._gap_residual = self._kappa + inner(x, system.q + Px / tau) - inner(system.b, self._z)
        self._gap_gradient = system.q + 2 * Px / tau
        dx, minus_dz, _ = system.solve(-system.q, system.b, self._settings.tau_accuracy)
        self._dx_per_tau = dx
        self._minus_dz_per_tau = minus_dz
        self._tau_pivot = self._kappa / tau + inner(x, Px) / tau**2 - self._gap_change(dx, minus_dz)

    def _gap_change(self, dx: Floats, minus_dz: Floats) -> float:
        """How this change moves the residual of κ's equation, to first order."""
        return inner(self._gap_gradient, dx) + inner(self._system.b, minus_dz)

    def _direction(self, sigma: float, predictor: _Direction | None) -> _Direction:
        """Newton's direction towards σ times the present μ: the predictor, or else a corrector."""
        system, tau, kappa = self._system, self._tau, self._kappa
        mu = sigma * (self._gap / max(self._degree, 1)) if predictor else 0.0
        # In the embedding the residuals must fall in step with μ. Otherwise they go at once.
        removed_share = 1 - sigma if self._homogeneous else 1.0

        targets = [
            cone.aim(mu, predictor.changes[index] if predictor else None)
            for index, cone in enumerate(self._cones)
        ]
        top = -removed_share * self._dual_residual
        removed_primal = removed_share * self._primal_residual
        bottom = self._gathered(targets) - removed_primal
        dx, minus_dz, solve_error = system.solve(top, bottom, self._accuracy(predictor))

        d_tau = d_kappa = 0.0
        if self._homogeneous:
            second_order = predictor.d_tau * predictor.d_kappa if predictor else 0.0
            target = mu - tau * kappa - second_order
            right_side = removed_share * self._gap_residual + target / tau
            d_tau = (right_side + self._gap_change(dx, minus_dz)) / self._tau_pivot
            d_kappa = (target - kappa * d_tau) / tau
            dx = dx + d_tau * self._dx_per_tau
            minus_dz = minus_dz + d_tau * self._minus_dz_per_tau

        if predictor and system.inexact:
            # The errors of the two solves may each be small beside their own right side, and yet
            # large beside the direction that they add up to.
            left = top - system.curvature(dx) - system.q * d_tau - system.transposed(minus_dz)
            more_x, more_z, _ = system.solve(left, 0 * minus_dz, self._settings.repair_accuracy)
            dx = dx + more_x
            minus_dz = minus_dz + more_z

        # A diagonal H gives ds accurately. For any other, the primal equations give it.
        primal_ds = system.times(dx) - system.b * d_tau + removed_primal

        # The step must keep τ and κ positive, and then each cone may shorten it.
        length = 1 / max(1.0, -d_tau / tau, -d_kappa / (kappa or 1.0))
        changes = []
        for cone, cone_target in zip(self._cones, targets, strict=True):
            dz = -minus_dz[cone.rows]
            ds = cone_target - cone.times(dz) if cone.diagonal else primal_ds[cone.rows]
            changes.append(Change(ds, dz))
            if length > self._settings.negligible_length:
                cone.propose(changes[-1])
                length = cone.longest(ds, dz, length)
            else:
                length = 0.0
        return _Direction(dx, changes, d_tau, d_kappa, length, solve_error)

    def _accuracy(self, predictor: _Direction | None) -> float:
        if self._homogeneous:
            return self._settings.homogeneous_accuracy
        if predictor is None:
            return self._settings.predictor_accuracy
        return self._settings.corrector_accuracy
