"""Seeded models with awkward names, as PuLP, Pyomo, HiGHS and GLPK write them.

Each tool renames some variables, and some split a two-sided row or give it a slack variable. So a
variable is known by its cost, which no other has, and rows are compared in a form that undoes that.
"""

from dataclasses import dataclass, replace
from math import inf

import highspy
import numpy as np
import pulp
import pyomo.environ as pyomo
import pytest
import swiglpk as glpk

from tests.worker.datasets.programs.stored import read

# PuLP warns of changes that are planned for its next version.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

KEYWORDS = "name NAME RHS BOUNDS RANGES ENDATA MARKER FR N St st end End free inf gen bin max"
OTHER_NAMES = "bounds subject e1 E2x x[0] ship[a,b] y(1) a.b p-q 2nd $cash r#1 u/v w:1"
NAMES = KEYWORDS.split() + OTHER_NAMES.split()


@dataclass
class Model:
    names: list
    row_names: list
    q: list
    A: np.ndarray
    row_bounds: list
    bounds: list
    constant: float
    maximise: bool

    def entries(self, i):
        return [(int(j), float(self.A[i, j])) for j in np.flatnonzero(self.A[i])]


def seeded(seed):
    rng = np.random.default_rng(seed)
    height, width = 12, 14

    def interval(kinds):
        low = float(rng.integers(-20, 10)) / 4
        high = low + float(rng.integers(1, 9))
        intervals = [(low, inf), (-inf, high), (low, high), (low, low), (-inf, inf), (0, inf)]
        return intervals[rng.integers(kinds)]

    A = rng.choice([0, 0, 0, 1, -1, 2.5, -0.125, 1e-5, 3e7], (height, width))
    A[np.arange(height), rng.integers(width, size=height)] = 1
    return Model(
        names=rng.choice(NAMES, width, replace=False).tolist(),
        row_names=rng.choice(NAMES, height, replace=False).tolist(),
        q=(rng.permutation(width) + 1.0).tolist(),
        A=A,
        row_bounds=[interval(4) for _ in range(height)],
        bounds=[interval(6) for _ in range(width)],
        constant=float(rng.integers(-3, 4)),
        maximise=bool(seed % 2),
    )


def finite(bounds):
    return tuple(None if abs(bound) == inf else bound for bound in bounds)


# Each writes a file, and returns the model less what its format leaves out.


def by_pulp(model, path):
    problem = pulp.LpProblem("demo", pulp.LpMaximize if model.maximise else pulp.LpMinimize)
    x = [pulp.LpVariable(n, *finite(b)) for n, b in zip(model.names, model.bounds, strict=True)]
    problem += pulp.lpDot(model.q, x)
    for i, (lower, upper) in enumerate(model.row_bounds):
        row = pulp.lpSum(value * x[j] for j, value in model.entries(i))
        if lower > -inf:
            problem += row >= lower, model.row_names[i]
        if upper < inf:
            problem += row <= upper
    (problem.writeLP if path.suffix == ".lp" else problem.writeMPS)(str(path))
    return replace(model, constant=0)


def by_pyomo(model, path):
    block = pyomo.ConcreteModel()
    x = [pyomo.Var(bounds=finite(bounds)) for bounds in model.bounds]
    for name, variable in zip(model.names, x, strict=True):
        free_name = f"{name}_" if hasattr(block, name) else name
        block.add_component(free_name, variable)
    cost = sum(q * variable for q, variable in zip(model.q, x, strict=True)) + model.constant
    block.cost = pyomo.Objective(expr=cost, sense=-1 if model.maximise else 1)
    block.row = pyomo.Constraint(model.row_names)
    for i, name in enumerate(model.row_names):
        lower, upper = finite(model.row_bounds[i])
        block.row[name] = lower, sum(value * x[j] for j, value in model.entries(i)), upper
    block.write(str(path), io_options={"symbolic_solver_labels": True})
    return model


def by_highs(model, path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, q, bounds in zip(model.names, model.q, model.bounds, strict=True):
        highs.addVariable(*bounds, q, name=name)
    for i, name in enumerate(model.row_names):
        columns, values = zip(*model.entries(i), strict=True)
        highs.addRow(*model.row_bounds[i], len(columns), columns, values)
        highs.passRowName(i, name)
    highs.changeObjectiveOffset(model.constant)
    if model.maximise:
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.writeModel(str(path))
    return model


def by_glpk(model, path):
    def kind(lower, upper):
        if lower == upper:
            return glpk.GLP_FX
        if lower == -inf:
            return glpk.GLP_FR if upper == inf else glpk.GLP_UP
        return glpk.GLP_LO if upper == inf else glpk.GLP_DB

    glpk.glp_term_out(0)
    problem = glpk.glp_create_prob()
    glpk.glp_set_obj_dir(problem, glpk.GLP_MAX if model.maximise else glpk.GLP_MIN)
    glpk.glp_set_obj_coef(problem, 0, model.constant)
    for name, q, bounds in zip(model.names, model.q, model.bounds, strict=True):
        j = glpk.glp_add_cols(problem, 1)
        glpk.glp_set_col_name(problem, j, name)
        glpk.glp_set_col_bnds(problem, j, kind(*bounds), *bounds)
        glpk.glp_set_obj_coef(problem, j, q)
    for name, bounds in zip(model.row_names, model.row_bounds, strict=True):
        i = glpk.glp_add_rows(problem, 1)
        glpk.glp_set_row_name(problem, i, name)
        glpk.glp_set_row_bnds(problem, i, kind(*bounds), *bounds)
        entries = model.entries(i - 1)
        columns, values = glpk.intArray(len(entries) + 1), glpk.doubleArray(len(entries) + 1)
        for k, (j, value) in enumerate(entries, 1):
            columns[k], values[k] = j + 1, value
        glpk.glp_set_mat_row(problem, i, len(entries), columns, values)
    if path.suffix == ".lp":
        glpk.glp_write_lp(problem, None, str(path))
    else:
        layout = glpk.GLP_MPS_DECK if "fixed" in path.name else glpk.GLP_MPS_FILE
        glpk.glp_write_mps(problem, layout, None, str(path))
    glpk.glp_delete_prob(problem)
    return replace(model, maximise=model.maximise and path.suffix == ".lp")


def inequalities(rows):
    """An inequality for each finite side of each row."""
    found = []
    for lower, entries, upper in rows:
        if lower > -inf:
            found.append((sorted(entries), ">=", lower))
        if upper < inf:
            found.append((sorted(entries), "<=", upper))
    return sorted(found)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("write", "file"),
    [
        (write, file)
        for write in (by_pulp, by_pyomo, by_highs, by_glpk)
        for file in ("a.lp", "a.mps")
    ]
    + [(by_glpk, "fixed.mps")],
)
def test_a_model_reads_back_the_same(tmp_path, write, file, seed):
    model = write(seeded(seed), tmp_path / file)
    found = read((tmp_path / file).read_text())

    # Pyomo's constant is the cost of a variable that is held at 1.
    costs = dict(found.costs)
    constant = found.constant + costs.pop("ONE_VAR_CONSTANT", 0)
    place = {name: model.q.index(cost) for name, cost in costs.items()}
    assert sorted(place.values()) == list(range(len(model.q)))
    assert (constant, found.maximise) == (model.constant, model.maximise)
    assert {place[name]: found.bounds[name] for name in place} == dict(enumerate(model.bounds))

    rows = []
    for lower, coefficients, upper in found.rows:
        if "ONE_VAR_CONSTANT" in coefficients:
            continue
        for slack in set(coefficients) - set(place):
            assert coefficients.pop(slack) == -1
            lower, upper = lower + found.bounds[slack][0], upper + found.bounds[slack][1]
        rows.append((lower, [(place[name], value) for name, value in coefficients.items()], upper))
    stated = [(low, model.entries(i), high) for i, (low, high) in enumerate(model.row_bounds)]
    assert inequalities(rows) == inequalities(stated)
