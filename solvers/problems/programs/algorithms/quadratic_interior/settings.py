"""The settings of the interior-point method for a program with no terms."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Sizes are in scaled units. Where no source is given, a value was chosen on the Netlib and
    Maros–Meszaros programs and on energy models, as given and permuted. `benchmarks.quadratic` and
    `benchmarks.planning` show its effect."""

    # When to give up.
    window: int = 25
    least_alternative: int = 1000
    """These two are for the test of progress, in steps. The augmented Lagrangian method comes next,
    and from a cold start it is taken to need a factorisation for each side, or this many."""
    smallest_gap: float = 1e-16
    """From this relative gap, a step can gain nothing."""
    least_objective: float = 1e-9
    """This times the first gap is added to the objective, so that an objective of zero does not
    make every gap look large."""
    blow_up: float = 1e10
    """It gives up if the gap and the gradient together grow to this times the first gap."""
    most_steps: int = 300
    handover_error: float = 1e-4
    """The error from which its point is a good start for the augmented Lagrangian method."""

    # When to examine a point.
    diverging_multipliers: float = 1e6
    """Multipliers beyond this times the largest cost are tried as a proof of infeasibility."""
    stuck_steps: int = 6
    stuck_share: float = 0.7
    """The costs are dropped if the multipliers are nearly such a proof, and the last `stuck_steps`
    points have kept this share of the violation. Both are judgements, under which no feasible
    Netlib or Maros–Meszaros program is treated so."""

    # The projection on the optimal face.
    loosest_projected: float = 1e-6
    """This is the default tolerance. A job with a looser one wants speed, so gets no projection."""
    projected_gap: float = 0.1
    """Below a relative gap of this times the tolerance, a point is projected even if it fails."""
    most_held_back: int = 8
    """After so many points have passed and their projections have not, it settles for the best."""
    face_regularisation: float = 1e-7
    """Both diagonal blocks get this. It is the least power of ten whose square is well above the
    machine's precision, which LDLᵀ needs to be stable without pivoting."""
    projection_solves: int = 3
    """Each after the first is a step of iterative refinement."""
    active_slack: float = 1e-9
    """A side with more slack than this times the natural size is left with no multiplier. It is
    the distance from which the certificate puts a variable on its bound."""

    # The Newton system.
    first_regularisation: float = 1e-8
    """The root of the machine's precision. It is added to each variable's pivot."""
    least_regularisation: float = 1e-13
    """At 1e-11, some energy models stop short of the tolerance. At 1e-18, greenbea fails."""
    row_share: float = 1e-2
    """The rows get this share of the regularisation. With all of it, the violations of PyPSA's
    German grid stop falling at 5e-11."""
    regularisation_factor: float = 10.0
    """It falls by this after a good solve, and rises by its square after a bad one."""
    bad_solve: float = 1e-1
    """The relative residual from which LDLᵀ, which does not pivot, has lost its digits."""
    free_curvature: float = 1e-4
    """Each variable also gets this share of μ/(x² + size²). That is the barrier's curvature for a
    bound 100 times further off than x is large, so a free variable has a pivot like any other."""
    proximal_share: float = 3e-2
    """The regularisation may rise to this times μ over the last step's squared length, which costs
    such a step this share of μ. From 0.01 to 0.03 all goes well, and at 1 greenbea stalls."""
    most_refinements: int = 4
    predictor_accuracy: float = 1e-4
    """The relative residuals to which solves are refined. The predictor only sets the centring."""
    corrector_accuracy: float = 1e-6
    final_accuracy: float = 1e-9
    """For the corrector, once the relative gap is below `handover_error`."""
    equalities_accuracy: float = 1e-8
    """With no inequality, the predictor is the whole step."""

    # When to restart.
    jammed_length: float = 0.05
    jammed_steps: int = 3
    """The method is jammed after so many steps in a row that are shorter than that."""
    most_restarts: int = 3
    """The LISWET programs, whose multipliers reach 1e6 times their costs, take up to two."""

    # Gondzio's centrality correctors.
    corrector_costs: tuple[float, ...] = (0.0, 2.0, 10.0)
    """One is allowed for each of these that a factorisation's cost exceeds, counted in solves."""
    long_step: float = 0.9
    """A step this long needs none."""
    aim_factor: float = 1.5
    aim_addend: float = 0.2
    """A corrector aims at the step's length times `aim_factor`, plus `aim_addend`."""
    centre_width: float = 10.0
    """It moves the products slack·z to within this factor of μ."""
    least_gain: float = 1.01
    """It is kept if it lengthens the step by this factor."""

    # The step's length, by Mehrotra's rule.
    blocking_share: float = 0.1
    """The product slack·z that blocks the step is left at this share of the mean."""
    least_fraction: float = 0.9
    most_fraction: float = 1 - 1e-8
    """These two bound the step, as shares of the longest that keeps the slacks and z positive."""

    # The starting point.
    start_equality_weight: float = 1e4
    start_regularisation: float = 1e-6
    start_far_bound: float = 1e3
    """A bound beyond this times the natural size pulls no harder than one at that distance."""
    start_shift: float = 1.5
    """The slacks, and likewise z, rise by this times their most negative entry, as by Mehrotra."""
    start_margin: float = 1e-3
    """They all rise by a further margin of this times the natural size."""


SETTINGS = Settings()
