"""Unlike inputs for each kind of work, beside the fastest peer on each, to the same objective."""

import os
import warnings
from pathlib import Path

import celer
import numpy as np
import pandas as pd
import piqp
import skglm
from scipy import sparse
from sklearn import datasets, linear_model, svm

from benchmarks import data
from benchmarks.report import chosen, geometric_mean, publish
from benchmarks.timing import briefly
from solvers import solve
from solvers.admm.options import Options
from solvers.inputs.source import Source
from solvers.linalg import kernels
from solvers.problems import PROBLEM_ADAPTER

FOLDER = Path(os.environ["ARADMM_TEST_DATA"])
TOLERANCES = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8]
PATIENCE = 4
"""Times our own time, beyond which a peer is not tried at a tighter setting."""


def inputs():
    def text(name):
        X, y = datasets.load_svmlight_file(next(FOLDER.rglob(name)))
        X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
        return X, y

    wine = pd.read_csv(FOLDER / "tables/winequality-red.csv", sep=None, engine="python").to_numpy()
    golub, (pixels, kinds) = np.load(FOLDER / "tables/golub_train.npz"), data.fashion()
    genes, labels = sorted(golub.values(), key=np.size)[::-1][:2]
    return {
        "winequality-red": (
            (wine[:, :-1] - wine[:, :-1].mean(0)) / wine[:, :-1].std(0),
            wine[:, -1],
        ),
        "golub": (genes.astype(float), labels.ravel().astype(float)),
        "small_train": text("small_train.dat"),
        "german.numer": text("german.numer"),
        "a1a": text("a1a"),
        "5000 rows of pixels": (np.array(pixels[:5000]), np.array(kinds[:5000], dtype=float)),
    }


def ratio(ours, peers, reached):
    """Each peer takes a tolerance. One that is still short when patience ends counts as it
    stands."""
    best = np.inf
    for peer in peers:
        for tol in TOLERANCES:
            seconds, answer = briefly(lambda: peer(tol))  # noqa: B023
            if reached(answer) or seconds > min(best, PATIENCE * ours):
                break
        best = min(best, seconds if reached(answer) else max(seconds, PATIENCE * ours))
    return best / ours


def lasso_path(X, y):
    y, rows = y - y.mean(), len(y)
    X = X if sparse.issparse(X) else X - X.mean(axis=0)
    weights = np.abs(X.T @ y).max() * np.geomspace(1, 1e-2 if X.shape[1] > rows else 1e-3, 100)
    problem = {"type": "elastic_net", "data": {"X": X, "y": y}, "intercept": False}

    def objective(w):
        return np.sum((X @ w - y) ** 2) / 2 + weights[-1] * np.abs(w).sum()

    def ours():
        fields = PROBLEM_ADAPTER.validate_python(problem)
        with np.errstate(all="ignore"):
            return list(fields.sweep(fields.build(Source()), Options())(weights))[-1].coef[:, -1]

    seconds, w = briefly(ours)
    columns, alphas = X.tocsc() if sparse.issparse(X) else np.asfortranarray(X), weights / rows
    peers = [
        lambda tol: linear_model.lasso_path(
            columns, y, alphas=alphas, tol=tol / 10, max_iter=10**4
        )[1],
        lambda tol: celer.celer_path(columns, y, "lasso", alphas=alphas, tol=tol / 10)[1],
    ]
    wide = X.shape[1] > rows  # where celer is the stronger
    return ratio(
        seconds,
        peers[::-1] if wide else peers[:1],
        lambda W: objective(W[:, -1]) <= objective(w) * (1 + 1e-6),
    )


def lasso_search(X, y):
    ours = briefly(lambda: solve({"type": "elastic_net", "data": {"X": X, "y": y}, "l1": "auto"}))[
        0
    ]
    peer = linear_model.LassoCV(eps=1e-2 if X.shape[1] > len(y) else 1e-3)
    return briefly(lambda: peer.fit(X, y))[0] / ours


def classifier(kind, X, y, accuracy):
    y = np.where(y > y.mean(), 1.0, -1.0)
    problem = {"type": kind, "data": {"X": X, "y": y}} | (
        {} if kind == "kernel_svm" else {"intercept": False}
    )
    seconds, result = briefly(lambda: solve(problem, tol=accuracy))
    return y, seconds, result.objective + accuracy * abs(result.objective)


def logistic(X, y):
    y, seconds, goal = classifier("logistic_regression", X, y, 1e-6)
    options = {"fit_intercept": False, "l1_ratio": 1, "solver": "liblinear", "random_state": 0}
    columns = X.tocsc() if sparse.issparse(X) else np.asfortranarray(X)
    peers = [
        lambda tol: (
            linear_model.LogisticRegression(tol=tol / 100, **options).fit(X, y).coef_.ravel()
        ),
        lambda tol: (
            skglm.SparseLogisticRegression(1 / len(y), tol / 100, fit_intercept=False)
            .fit(columns, y)
            .coef_.ravel()
        ),
    ]
    return ratio(
        seconds, peers, lambda w: np.logaddexp(0, -y * (X @ w)).sum() + np.abs(w).sum() <= goal
    )


def linear_svm(X, y):
    y, seconds, goal = classifier("linear_svm", X, y, 1e-4)
    options = {"loss": "hinge", "fit_intercept": False, "max_iter": 10**5, "random_state": 0}
    peers = [lambda tol: svm.LinearSVC(tol=tol, **options).fit(X, y).coef_.ravel()]
    return ratio(seconds, peers, lambda w: np.maximum(1 - y * (X @ w), 0).sum() + w @ w / 2 <= goal)


def with_piqp(P, q, A, upper):
    solver = piqp.DenseSolver()
    solver.setup(np.asfortranarray(P), q, G=np.asfortranarray(A), h_u=upper)
    return solver.solve()


def small_programs(batch):
    rng = np.random.default_rng(0)
    for n in (5, 16, 30, 50, 100):
        root, A, upper = rng.normal(size=(2 * n, n)), rng.normal(size=(2 * n, n)), np.ones(2 * n)
        P, costs = root.T @ root, 5 * rng.normal(size=n) + rng.normal(size=(300 if batch else 1, n))
        problem = {"type": "quadratic_program", "P": P, "A": A, "upper": upper}
        problem |= {"batch": {"q": costs}} if batch else {"q": costs[0]}
        theirs = briefly(lambda: [with_piqp(P, q, A, upper) for q in costs])[0]  # noqa: B023
        yield f"{n} variables", theirs / briefly(lambda: solve(problem))[0]  # noqa: B023


def main():
    warnings.simplefilter("ignore")
    kernels.compile_all()
    tables, rows = inputs(), []

    def each(measure):
        return ((name, measure(*table)) for name, table in tables.items())

    for work, peers, cases in [
        ("Lasso path of 100 values", "scikit-learn, celer", each(lasso_path)),
        ('`l1: "auto"` with 5 folds', "`LassoCV`", each(lasso_search)),
        ("Logistic regression", "LIBLINEAR, skglm", each(logistic)),
        ("Linear SVM", "LIBLINEAR", each(linear_svm)),
        ("One small QP", "PIQP", small_programs(batch=False)),
        ("300 small QPs as a `batch`", "PIQP in a loop", small_programs(batch=True)),
    ]:
        if chosen(work):
            ratios = dict(cases)
            print(work, {name: round(value, 3) for name, value in ratios.items()}, flush=True)
            ends = [
                f"{ratios[name]:.2g} ({name})"
                for name in (min(ratios, key=ratios.get), max(ratios, key=ratios.get))
            ]
            rows.append([work, peers, f"{geometric_mean(list(ratios.values())):.2g}", *ends])
    publish("suite", ["Work", "Peers", "Geometric mean", "Worst", "Best"], rows)


if __name__ == "__main__":
    main()
