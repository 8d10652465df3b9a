"""Made-up sequences of programs, in which each step depends on the answer to the one before.

Each is a generator. It first yields a problem, then is sent each answer's x and yields the changes
for the next step.
"""

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse

from benchmarks.planning_cases import expansion


def _masses(count, actuators, stiffness=1.0):
    """A chain of masses and springs, sampled twice in a unit of time."""
    springs = stiffness * (np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count))
    forces = np.eye(count)[:, np.linspace(0, count - 1, actuators).round().astype(int)]
    rates = np.zeros((2 * count + actuators, 2 * count + actuators))
    rates[:count, count : 2 * count] = np.eye(count)
    rates[count : 2 * count] = np.hstack([springs, 0.05 * springs, forces])
    step = linalg.expm(0.5 * rates)[: 2 * count]
    return step[:, : 2 * count], step[:, 2 * count :]


def _dynamics(A, B, horizon):
    """The rows x₀ = start and xₖ₊₁ = Axₖ + Buₖ, over all of the states and then the inputs."""
    shift = sparse.eye_array(horizon + 1, k=-1)
    states = sparse.eye_array((horizon + 1) * len(A)) - sparse.kron(shift, A)
    inputs = -sparse.kron(shift.tocsr()[:, :horizon], B)
    return sparse.hstack([states, inputs], format="csc")


def controller(masses, actuators, horizon, seed=0, drifts=False):
    """It damps the chain under gusts, with limits on its forces and on the masses' travel. If the
    plant `drifts`, its matrix changes at each step too."""
    rng = np.random.default_rng(seed)
    A, B = _masses(masses, actuators)
    states, inputs = (horizon + 1) * 2 * masses, horizon * actuators
    limits = np.append(np.tile(np.repeat([4, np.inf], masses), horizon + 1), np.full(inputs, 0.5))
    limits[: 2 * masses] = np.inf
    state = rng.uniform(-1, 1, 2 * masses)

    def start():
        return np.append(state, np.zeros(states - len(state)))

    x = yield {
        "type": "quadratic_program",
        "P": sparse.diags_array(np.append(np.ones(states), np.full(inputs, 0.1))).tocsc(),
        "q": np.zeros(states + inputs),
        "A": _dynamics(A, B, horizon),
        "lower": start(),
        "upper": start(),
        "x_lower": -limits,
        "x_upper": limits,
    }
    stiffness = 1.0
    while True:
        gust = np.append(np.zeros(masses), rng.uniform(-0.4, 0.4, masses))
        state = A @ state + B @ x[states : states + actuators] + gust
        changes = {"lower": start(), "upper": start()}
        if drifts:
            stiffness *= rng.uniform(0.98, 1.02)
            A, B = _masses(masses, actuators, stiffness)
            changes["A"] = _dynamics(A, B, horizon)
        x = yield changes


def lasso(rows=500, features=100, seed=0):
    """A path of weights as a QP, in the coefficients, the residuals and the coefficients' sizes."""
    rng = np.random.default_rng(seed)
    X = sparse.random_array((rows, features), density=0.15, rng=rng, data_sampler=rng.normal)
    truth = rng.normal(size=features) * (rng.random(features) < 0.5)
    y = X @ truth + rng.normal(size=rows)
    identity = sparse.eye_array(features)
    blocks = [[X, -sparse.eye_array(rows), None], [identity, None, identity]]
    blocks.append([-identity, None, identity])

    def costs(weight):
        return np.append(np.zeros(features + rows), np.full(features, weight))

    weight = np.abs(X.T @ y).max() / 2
    curvature = np.concatenate([np.zeros(features), np.ones(rows), np.zeros(features)])
    yield {
        "type": "quadratic_program",
        "P": sparse.diags_array(curvature).tocsc(),
        "q": costs(weight),
        "A": sparse.block_array(blocks, format="csc"),
        "lower": np.append(y, np.zeros(2 * features)),
        "upper": np.append(y, np.full(2 * features, np.inf)),
    }
    while True:
        weight *= 0.9
        yield {"q": costs(weight)}


def supply_plan(plants, customers, weeks, seed=0):
    """An LP: what to make, store and ship. Each customer has lanes from three of the plants."""
    rng = np.random.default_rng(seed)
    sources = np.array([rng.choice(plants, 3, replace=False) for _ in range(customers)]).ravel()
    lanes = len(sources)
    leaves = sparse.csr_array((np.ones(lanes), (sources, np.arange(lanes))), (plants, lanes))
    arrives = sparse.kron(sparse.eye_array(customers), np.ones((1, 3)))
    each_week, each_plant = sparse.eye_array(weeks), sparse.eye_array(plants)
    made = sparse.kron(each_week, each_plant)
    stored = sparse.kron(sparse.eye_array(weeks, k=-1) - each_week, each_plant)
    # The variables are what is made, stored, shipped and not supplied.
    blocks = [
        [made, stored, -sparse.kron(each_week, leaves), None],
        [None, None, sparse.kron(each_week, arrives), sparse.eye_array(weeks * customers)],
        [made, None, None, None],
    ]
    season = 1 + 0.3 * np.sin(np.arange(weeks) / 2)
    demand = np.outer(season, rng.uniform(5, 50, customers)).ravel().round(1)
    capacity = np.tile(rng.uniform(0.7, 1.6, plants), weeks) * demand.sum() / (weeks * plants)
    costs = [
        np.tile(rng.uniform(8, 14, plants), weeks),
        np.full(weeks * plants, 0.4),
        np.tile(rng.uniform(1, 6, lanes), weeks),
        np.full(weeks * customers, 60.0),
    ]
    balance = np.zeros(weeks * plants)
    return {
        "type": "quadratic_program",
        "q": np.concatenate(costs).round(2),
        "A": sparse.block_array(blocks, format="csc"),
        "lower": np.concatenate([balance, demand, np.full(len(capacity), -np.inf)]),
        "upper": np.concatenate([balance, np.full(len(demand), np.inf), capacity.round()]),
        "x_lower": np.zeros(sum(map(len, costs))),
    }


def what_if(problem, seed=0):
    """At each step, a planner moves one binding bound of a row by up to a fifth."""
    rng = np.random.default_rng(seed)
    bounds = {name: problem[name].copy() for name in ("lower", "upper")}
    x = yield problem
    while True:
        values = problem["A"] @ x
        binds = {name: np.isclose(values, bound) & (bound != 0) for name, bound in bounds.items()}
        row = int(rng.choice(np.flatnonzero(binds["lower"] | binds["upper"])))
        factor, changes = rng.uniform(0.8, 1.2), {}
        for name, bound in bounds.items():
            if binds[name][row]:
                bound[row] *= factor
                changes[name] = {row: bound[row]}
        x = yield changes


def backtest(assets=500, factors=20, seed=0):
    """A CVXPY problem, and a function that takes it on to the next day."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(factors, assets)) * rng.uniform(0.002, 0.01, (factors, 1))
    own_risk = rng.uniform(0.01, 0.03, assets)
    weights = cp.Variable(assets)
    forecast = cp.Parameter(assets, value=rng.normal(3e-4, 1e-3, assets))
    held = cp.Parameter(assets, value=np.full(assets, 1 / assets))
    risk = cp.sum_squares(loadings @ weights) + cp.sum_squares(cp.multiply(own_risk, weights))
    gain = forecast @ weights - 20 * risk - 3e-4 * cp.norm1(weights - held)
    problem = cp.Problem(cp.Maximize(gain), [cp.sum(weights) == 1, weights >= 0, weights <= 0.05])

    def next_day():
        returns = loadings.T @ rng.normal(size=factors) + own_risk * rng.normal(size=assets)
        grown = weights.value.clip(0) * (1 + returns)
        held.value = grown / grown.sum()
        forecast.value = 0.9 * forecast.value + 0.44 * rng.normal(1e-4, 1e-3, assets)

    return problem, next_day


def quadratic_sequences(seed=0):
    return {
        "A controller of 64 variables": controller(2, 2, 10, seed),
        "A controller of 316 variables": controller(6, 4, 19, seed),
        "A controller of 1,630 variables": controller(15, 10, 40, seed),
        "A controller whose plant drifts": controller(6, 4, 19, seed, drifts=True),
        "A lasso's path as a QP": lasso(seed=seed),
        "A supply plan of 600 rows": what_if(supply_plan(10, 80, 6, seed), seed),
    }


def large_plans(seed=0):
    return {
        "A supply plan of 5,000 rows": what_if(supply_plan(25, 450, 10, seed), seed),
        "An energy model of 5,000 rows": what_if(expansion(3, 92, seed), seed),
    }
