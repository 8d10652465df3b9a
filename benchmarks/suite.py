"""Unlike inputs for each kind of work, beside the fastest peer on each, to the same objective.

Ours runs with its defaults until it has certified the accuracy. A peer needs no certificate.
`--ours` leaves the peers out. Words on the command line pick cases, as in `Logistic`.
"""

import sys
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import cases, data, group_cases, peers
from benchmarks.objectives import objective
from benchmarks.race import peer_seconds
from benchmarks.report import chosen, figure, publish, publish_speed
from benchmarks.timing import fastest_run, timed
from solvers import solve
from solvers.inputs.source import Source
from solvers.linalg import kernels
from solvers.machine import CORES
from solvers.problems import PROBLEM_ADAPTER
from solvers.run.options import Options

PATIENCE, LEAST_PATIENCE = 6, 1.5
"""A peer is stopped once one try takes this many times as long as we do, and this many seconds."""


class Work(NamedTuple):
    cases: dict
    peers: dict
    accuracy: float | None = 1e-6
    """None where the peer only has to finish."""


ADELIE = {
    "adelie": peers.adelie_path,
    "adelie on all cores": partial(peers.adelie_path, threads=CORES),
    "adelie by a path": peers.adelie_from_above,
}
WORKS = {
    "Lasso path of 100 values": Work(
        cases.on_tables(cases.lasso_path, **{"300×10,000, made up": data.common_factor}),
        {
            "adelie": peers.adelie_path,
            "adelie on all cores": partial(peers.adelie_path, threads=CORES),
            "scikit-learn": peers.sklearn_path,
            "celer": peers.celer_path,
        },
    ),
    "Choosing a lasso's `l1` on 5 folds": Work(
        cases.on_tables(cases.lasso_search), {"`LassoCV`": peers.lasso_cv}, None
    ),
    "One elastic net": Work(
        cases.on_tables(cases.elastic_net, **{"60,000 rows of pixels": data.fashion}),
        {"scikit-learn": peers.sklearn_elastic_net, "skglm": peers.skglm_elastic_net},
    ),
    "Group lasso": Work(group_cases.GROUPS, ADELIE | {"skglm": peers.skglm_groups}),
    "Lasso for several targets": Work(
        group_cases.TARGETS,
        ADELIE | {"scikit-learn": peers.sklearn_targets, "skglm": peers.skglm_targets},
    ),
    "Low-rank least squares": Work(cases.TARGETS, {"PyProximal": peers.proximal_gradient}),
    "Logistic regression": Work(
        cases.on_tables(cases.logistic),
        {
            "LIBLINEAR": peers.liblinear_logistic,
            "glum": peers.glum_logistic,
            "skglm": peers.skglm_logistic,
        },
    ),
    "Poisson and Tweedie, with offsets": Work(cases.CLAIMS, {"glum": peers.glum_tweedie}),
    "Linear SVM": Work(cases.on_tables(cases.linear_svm), {"LIBLINEAR": peers.liblinear_svm}, 1e-4),
    "RBF SVM": Work(cases.KERNELS, {"oneDAL": peers.onedal, "LIBSVM": peers.libsvm}, 1e-4),
    "One small QP": Work(
        cases.PROGRAMS,
        {
            "PIQP": partial(peers.piqp_once, dense=True),
            "PIQP on sparse matrices": partial(peers.piqp_once, dense=False),
        },
        None,
    ),
    "300 small QPs as a `batch`": Work(cases.BATCHES, {"PIQP": peers.piqp_loop}, None),
    "TV denoising": Work(cases.PICTURES, {"proxTV or scikit-image": peers.total_variation}, 1e-4),
    "Robust PCA": Work(cases.MATRICES, {"SPORCO": peers.sporco}),
}


def ours(problem, tol):
    """A path is what a search follows in each fold."""
    if "path" not in problem:
        result = solve(problem, tol=tol)
        assert result.status == "converged"
        return result.solution
    stated = {name: value for name, value in problem.items() if name != "path"}
    fields = PROBLEM_ADAPTER.validate_python(stated | {"l1": 1.0})
    with np.errstate(all="ignore"):
        pieces = list(fields.path_solver(fields.build(Source()), Options())(problem["path"]))
    gaps = np.concatenate([fits.gaps for fits in pieces])
    assert len(gaps) == len(problem["path"]) and gaps.max() <= tol
    return {"coef": pieces[-1].coef[:, -1], "intercept": pieces[-1].intercept[-1]}


def measure(work, problem):
    """Our time, the fastest peer and its time. No peer stands for all of them being stopped."""
    run = partial(ours, problem, work.accuracy or 1e-6)
    seconds = fastest_run(run, timed(run)[0])
    if "--ours" in sys.argv:
        return seconds, None, seconds
    goal = np.inf
    if work.accuracy:
        best = objective(problem, ours(problem, work.accuracy / (1 if "path" in problem else 20)))
        goal = best + work.accuracy * abs(best)

    def reaches(solution):
        return goal == np.inf or objective(problem, solution) <= goal

    fastest, limit = None, max(PATIENCE * seconds, LEAST_PATIENCE) * (1 if work.accuracy else 20)
    for name, peer in work.peers.items():
        theirs = peer_seconds(peer, problem, reaches, 2 * limit if fastest else limit)
        if theirs is not None and (fastest is None or theirs < limit):
            fastest, limit = name, theirs
    return seconds, fastest, limit


def libraries(names):
    """A peer whose name extends another's is the same library, run in another way."""
    return [name for name in names if not any(name.startswith(f"{other} ") for other in names)]


def main():
    warnings.simplefilter("ignore")
    kernels.compile_all()
    if "--ours" not in sys.argv:
        peers.warm_up()
    rows = []
    for title, work in WORKS.items():
        ratios, stopped = [], []
        for name, pose in work.cases.items():
            if not chosen(f"{title} {name}"):
                continue
            seconds, peer, theirs = measure(work, pose())
            ratios.append(theirs / seconds)
            stopped.append(peer is None)
            times = figure(1000 * seconds), peer or "none", figure(1000 * theirs, peer is None)
            rows.append([title, name, *times, figure(ratios[-1], peer is None)])
            data.note("  ".join(rows[-1]))
        if ratios:
            publish_speed(title, libraries(work.peers), ratios, stopped)
    publish("cases", ["Work", "Input", "Ours, ms", "Fastest peer", "Its ms", "Ratio"], rows)


if __name__ == "__main__":
    main()
