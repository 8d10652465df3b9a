"""The specialists. Each takes a problem and gives, from loose to tight, its settings to try,
and a function from one setting to a solution."""

import json
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import celer
import numpy as np
import piqp
import pylops
import pyproximal
import skglm
from scipy import sparse
from skimage.restoration import denoise_tv_chambolle
from sklearn import linear_model, svm
from sporco.admm.rpca import RobustPCA

from solvers.machine import CORES

ADELIE = os.environ.get("ARADMM_ADELIE_PYTHON", ".venv/adelie/bin/python")
TOLERANCES = [10 ** (-half / 2) for half in range(0, 29)]
ITERATIONS = sorted({round(5 * 1.25**step) for step in range(40)})


def warm_up():
    """Has skglm compile once, and not in each process that times it."""
    X, y = np.asfortranarray(np.eye(4)), np.array([1.0, -1.0, 1.0, -1.0])
    for rows in X, sparse.csc_matrix(X):
        for estimator in skglm.ElasticNet, skglm.SparseLogisticRegression:
            estimator(alpha=0.01, fit_intercept=False).fit(rows, y)


def _columns(X):
    """The layout that coordinate descent wants, given to it for free."""
    return sparse.csc_matrix(X) if sparse.issparse(X) else np.asfortranarray(X)


def _linear(model):
    return {"coef": model.coef_.ravel(), "intercept": np.ravel(model.intercept_)[0]}


def _elastic_net(estimator, problem, **options):
    X, y = _columns(problem["data"]["X"]), problem["data"]["y"]
    total = problem["l1"] + problem["l2"]
    options |= {"alpha": total / len(y), "l1_ratio": problem["l1"] / total}
    options["fit_intercept"] = problem["intercept"]
    return TOLERANCES, lambda tol: _linear(estimator(tol=tol, **options).fit(X, y))


def sklearn_elastic_net(problem):
    X = problem["data"]["X"]
    gram = not sparse.issparse(X) and X.shape[0] > X.shape[1]
    options = {"precompute": gram, "max_iter": 10**6, "copy_X": problem["intercept"]}
    return _elastic_net(linear_model.ElasticNet, problem, **options)


def skglm_elastic_net(problem):
    return _elastic_net(skglm.ElasticNet, problem, max_iter=1000)


def _path(follow, problem):
    """Dense columns are centred in the time that counts; sparse ones, by the peer itself."""
    X, y = _columns(problem["data"]["X"]), problem["data"]["y"]

    def fit(tol):
        mean = np.asarray(X.mean(axis=0)).ravel()
        moved = {"X_offset": mean, "X_scale": np.ones(len(mean))} if sparse.issparse(X) else {}
        alphas = problem["path"] / len(y)
        w = follow(X if moved else X - mean, y - y.mean(), alphas=alphas, tol=tol, **moved)[1]
        return {"coef": w[:, -1], "intercept": y.mean() - mean @ w[:, -1]}

    return TOLERANCES[2:], fit


def sklearn_path(problem):
    return _path(partial(linear_model.lasso_path, max_iter=10**5), problem)


def celer_path(problem):
    return _path(partial(celer.celer_path, pb="lasso"), problem)


def adelie_path(problem, threads=1):
    X, y = problem["data"].values()
    folder = tempfile.TemporaryDirectory()
    np.save(f"{folder.name}/y", y)
    np.save(f"{folder.name}/path", problem.get("path", [problem["l1"]]))
    np.save(f"{folder.name}/groups", problem.get("feature_groups", np.arange(X.shape[1])))
    (sparse.save_npz if sparse.issparse(X) else np.save)(f"{folder.name}/X", _columns(X))
    command = [ADELIE, Path(__file__).with_name("adelie_path.py"), folder.name, str(threads)]
    command.append(problem["type"])
    server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def fit(tol):
        print(tol, file=server.stdin, flush=True)
        places, values, intercept = json.loads(server.stdout.readline())
        folder.cleanup()
        coef = np.bincount(places, values, X.shape[1] * y[0].size).reshape(-1, *y.shape[1:])
        return {"coef": coef, "intercept": np.array(intercept)}

    return TOLERANCES[10:], fit


def adelie_from_above(problem):
    """It is made for paths, and a short one can get it to a weight sooner than a cold start."""
    return adelie_path(problem | {"path": problem["l1"] * np.geomspace(20, 1, 8)})


def skglm_groups(problem):
    X, y = _columns(problem["data"]["X"]), problem["data"]["y"]
    sizes, alpha = np.bincount(problem["feature_groups"]), problem["l1"] / len(y)
    starts = np.append(0, np.cumsum(sizes)).astype(np.int32)
    members = np.arange(X.shape[1], dtype=np.int32)

    def fit(tol):
        if problem["type"] == "elastic_net":
            model = skglm.GroupLasso(sizes.tolist(), alpha, np.sqrt(sizes), 1000, tol=tol)
            return _linear(model.fit(X, y))
        solver = skglm.solvers.GroupProxNewton(max_iter=1000, tol=tol, fit_intercept=True)
        penalty = skglm.penalties.WeightedGroupL2(alpha, np.sqrt(sizes), starts, members)
        w = solver.solve(dense, y, skglm.datafits.LogisticGroup(starts, members), penalty)[0]
        return {"coef": w[:-1], "intercept": w[-1]}

    # Its logistic group lasso takes only dense features.
    is_densified = problem["type"] != "elastic_net" and sparse.issparse(X)
    dense = X.toarray(order="F") if is_densified else X
    return TOLERANCES[2:], fit


def _several_targets(estimator, problem, **options):
    X, Y = _columns(problem["data"]["X"]), np.asfortranarray(problem["data"]["y"])

    def fit(tol):
        model = estimator(alpha=problem["l1"] / len(Y), tol=tol, **options).fit(X, Y)
        return {"coef": model.coef_.T, "intercept": model.intercept_}

    return TOLERANCES[2:], fit


def sklearn_targets(problem):
    return _several_targets(linear_model.MultiTaskLasso, problem, max_iter=10**6)


def skglm_targets(problem):
    return _several_targets(skglm.MultiTaskLasso, problem, max_iter=1000)


def lasso_cv(problem):
    X, y = _columns(problem["data"]["X"]), problem["data"]["y"]
    depth = 1e-2 if X.shape[1] > len(y) else 1e-3
    return [1e-4], lambda tol: linear_model.LassoCV(eps=depth, tol=tol).fit(X, y)


def liblinear_svm(problem):
    options = {"C": problem["C"], "loss": "hinge", "fit_intercept": False, "max_iter": 10**7}
    X, y = problem["data"].values()
    return TOLERANCES, lambda tol: _linear(
        svm.LinearSVC(tol=tol, random_state=0, **options).fit(X, y)
    )


def liblinear_logistic(problem):
    options = {"C": 1 / problem["l1"], "l1_ratio": 1, "solver": "liblinear", "random_state": 0}
    X, y = problem["data"].values()

    def fit(tol):
        return _linear(
            linear_model.LogisticRegression(tol=tol, fit_intercept=False, **options).fit(X, y)
        )

    return TOLERANCES[4:], fit


def skglm_logistic(problem):
    X, y = _columns(problem["data"]["X"]), problem["data"]["y"]
    options = {"alpha": problem["l1"] / len(y), "fit_intercept": False, "max_iter": 1000}
    return TOLERANCES[4:], lambda tol: _linear(
        skglm.SparseLogisticRegression(tol=tol, **options).fit(X, y)
    )


def glum_logistic(problem):
    from glum import GeneralizedLinearRegressor

    X, y = _columns(problem["data"]["X"]), problem["data"]["y"]
    options = {"alpha": problem["l1"] / len(y), "l1_ratio": 1, "fit_intercept": False}
    return TOLERANCES[4:], lambda tol: _linear(
        GeneralizedLinearRegressor(family="binomial", gradient_tol=tol, **options).fit(X, y > 0)
    )


def glum_tweedie(problem):
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    X, y = _columns(problem["data"]["X"]), problem["data"]["y"]
    total, family = problem["l1"] + problem["l2"], TweedieDistribution(problem.get("power", 1))
    options = {"alpha": total / len(y), "l1_ratio": problem["l1"] / total, "link": "log"}

    def fit(tol):
        model = GeneralizedLinearRegressor(family=family, gradient_tol=tol, **options)
        return _linear(model.fit(X, y, offset=problem["offset"]))

    return TOLERANCES[4:], fit


def onedal(problem):
    from sklearnex.svm import SVC

    return libsvm(problem, SVC)


def libsvm(problem, estimator=svm.SVC):
    X, y = problem["data"].values()

    def fit(tol):
        model = estimator(C=problem["C"], gamma=problem["kernel_gamma"], tol=tol, cache_size=2000)
        model.fit(X, y)
        alpha = np.zeros(len(y))
        alpha[model.support_] = np.abs(model.dual_coef_[0])
        return {"alpha": alpha}

    return TOLERANCES, fit


class _GramLoss(pyproximal.ProxOperator):
    """The squared loss through XᵀX, which spares each iteration its passes over X."""

    def __init__(self, X, Y, l2):
        super().__init__(None, True)
        self.gram, self.target = X.T @ X + l2 * np.eye(X.shape[1]), X.T @ Y

    def __call__(self, w):
        return 0.0

    def grad(self, w):
        return (self.gram @ w.reshape(self.target.shape) - self.target).ravel()


def proximal_gradient(problem):
    X, Y = problem["data"].values()

    def fit(iterations):
        loss = _GramLoss(X, Y, problem["l2"])
        largest = abs(pylops.MatrixMult(loss.gram).eigs(1, symmetric=True)[0])
        shape = loss.target.shape
        w = pyproximal.optimization.primal.ProximalGradient(
            loss,
            pyproximal.Nuclear(shape, problem["nuclear"]),
            np.zeros(loss.target.size),
            tau=1 / largest,
            niter=iterations,
            acceleration="fista",
        )
        return {"coef": w.reshape(shape), "intercept": 0.0}

    return ITERATIONS, fit


def total_variation(problem):
    """proxTV has no isotropic form, and scikit-image no other."""
    import prox_tv

    image, weight = problem["image"], problem["weight"]
    if problem["isotropic"]:
        return ITERATIONS[8:], lambda n: {"image": denoise_tv_chambolle(image, weight, 0, n)}
    if image.ndim == 1:
        return [0.0], lambda _: {"image": prox_tv.tv1_1d(image, weight)}
    return ITERATIONS, lambda n: {"image": prox_tv.tv1_2d(image, weight, CORES, n)}


def piqp_loop(problem):
    """One solver for a whole batch, which is told only the vectors that change."""
    P, A = (np.asfortranarray(problem[name]) for name in "PA")
    costs, limits = problem["batch"]["q"], problem["batch"]["upper"]

    def fit(_):
        solver, answers = piqp.DenseSolver(), []
        solver.setup(P, costs[0], G=A, h_u=limits[0])
        for q, upper in zip(costs, limits, strict=True):
            if answers:
                solver.update(c=q, h_u=upper)
            solver.solve()
            answers.append(solver.result.x.copy())
        return {"x": np.array(answers)}

    return [0.0], fit


def piqp_once(problem, dense):
    """Its rows are sorted into equalities and inequalities before the clock starts."""
    layout = (lambda matrix: matrix.toarray(order="F")) if dense else sparse.csc_matrix
    P, A = sparse.csr_matrix(problem["P"]), sparse.csr_matrix(problem["A"])
    upper = problem["upper"]
    lower = problem.get("lower", np.full(len(upper), -np.inf))
    equal = lower == upper
    equalities = layout(A[equal]), upper[equal]
    inequalities = layout(A[~equal]), _infinite(lower[~equal]), _infinite(upper[~equal])
    bounds = [_infinite(problem[name]) for name in ("x_lower", "x_upper") if name in problem]
    arguments = layout(P), problem["q"], *equalities, *inequalities, *bounds

    def fit(_):
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        solver.setup(*arguments)
        assert solver.solve() == piqp.PIQP_SOLVED
        return {"x": solver.result.x}

    return [0.0], fit


def _infinite(bounds):
    return np.where(np.abs(bounds) >= 1e20, np.copysign(np.inf, bounds), bounds)


def sporco(problem):
    def fit(iterations):
        options = RobustPCA.Options({"MaxMainIter": iterations, "RelStopTol": 0, "FastSolve": True})
        solver = RobustPCA(np.ascontiguousarray(problem["matrix"].T), problem["weight"], options)
        return {"low_rank": solver.solve()[0].T}

    return ITERATIONS[5:], fit
