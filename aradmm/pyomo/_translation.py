"""A Pyomo model as a quadratic program, and the program's solution in the model's terms."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core import Block, Constraint, Objective, Suffix, maximize, value
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from aradmm.client import Json
from aradmm.modelling.assembly import Assembly, integer_refusal
from aradmm.modelling.naming import with_names

_UNDERSTOOD = (Block, Constraint, Objective, Suffix)
"""Of the components that can be active. Any other would be left out without a word."""


class Translation:
    """Fixed variables count as constants, and variables that nothing uses are left out."""

    def __init__(self, model: Any) -> None:
        _require_plain(model)
        self.model = model
        self.columns = ComponentMap()
        self.rows: dict[Any, int] = {}
        self._assembly = Assembly()
        for constraint in model.component_data_objects(Constraint, active=True):
            self._add_row(constraint)
        self.problem = self._with_objective()
        integers = [one.name for one in self.columns if not one.is_continuous()]
        if integers:
            remedy = "apply the transformation core.relax_integer_vars"
            raise IncompatibleModelError(integer_refusal(integers, remedy))

    def with_names(self, result: Any) -> Any:
        rows, variables = list(self.rows), list(self.columns)
        return with_names(result, lambda i: rows[i].name, lambda j: variables[j].name)

    def _column(self, variable: Any) -> int:
        if variable not in self.columns:
            self.columns[variable] = self._assembly.add_variable(*variable.bounds)
        return int(self.columns[variable])

    def _form_of(self, expression: Any, quadratic: bool) -> Any:
        """A variable whose coefficient is zero is not in the form, but still needs a value."""
        for variable in identify_variables(expression, include_fixed=False):
            self._column(variable)
        return generate_standard_repn(expression, quadratic=quadratic)

    def _linear_terms(self, form: Any) -> list[tuple[int, float]]:
        return list(zip(map(self._column, form.linear_vars), form.linear_coefs, strict=True))

    def _add_row(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        form = self._form_of(body, quadratic=False)
        if not form.is_linear():
            raise IncompatibleModelError(
                f"aradmm takes only linear constraints from Pyomo, and {constraint.name} is not."
            )
        lower, upper = (None if side is None else side - form.constant for side in (lower, upper))
        self._assembly.add_row(self._linear_terms(form), lower, upper)
        self.rows[constraint] = len(self.rows)

    def _with_objective(self) -> Json:
        objectives = list(self.model.component_data_objects(Objective, active=True))
        if not objectives:
            return self._assembly.problem([], 0.0, maximize=False)
        if len(objectives) > 1:
            raise IncompatibleModelError("The model has several active objectives. Keep one.")
        objective = objectives[0]
        form = self._form_of(objective.expr, quadratic=True)
        if form.nonlinear_expr is not None:
            raise IncompatibleModelError(
                f"The objective {objective.name} is neither linear nor quadratic."
            )
        pairs = zip(form.quadratic_vars, form.quadratic_coefs, strict=True)
        products = [(self._column(a), self._column(b), factor) for (a, b), factor in pairs]
        costs = self._linear_terms(form)
        is_maximised = objective.sense == maximize
        return self._assembly.problem(costs, value(form.constant), is_maximised, products)


def _require_plain(model: Any) -> None:
    for kind in model.collect_ctypes(active=True):
        if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD:
            raise IncompatibleModelError(
                f"aradmm solves only continuous programs, and takes no {kind.__name__}."
            )


class Answer(SolutionLoader):  # type: ignore[misc]
    """Pyomo's duals and reduced costs are the objective's change, and so minus the multipliers."""

    def __init__(self, translation: Translation, solution: Json) -> None:
        self._pyomo_model = translation.model
        self._columns, self._rows = translation.columns, translation.rows
        self._solution = solution

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._by_variable(self._solution["x"], vars_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._by_variable(0.0 - self._solution["z"], vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        wanted = self._rows if cons_to_load is None else cons_to_load
        return {one: 0.0 - float(self._solution["y"][self._rows[one]]) for one in wanted}

    def _by_variable(self, values: Any, wanted: Sequence[Any] | None) -> Any:
        used = self._columns if wanted is None else [one for one in wanted if one in self._columns]
        return ComponentMap((one, float(values[self._columns[one]])) for one in used)
