"""The specialists. Each takes a problem and gives, from loose to tight, its settings to try,
and a function from one setting to a solution."""

import numpy as np
import pylops
import pyproximal
import skglm
from scipy import sparse
from skimage.restoration import denoise_tv_chambolle
from sklearn import linear_model, svm
from sporco.admm.rpca import RobustPCA

TOLERANCES = [10 ** (-half / 2) for half in range(0, 21)]
ITERATIONS = sorted({round(5 * 1.25**step) for step in range(40)})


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
    gram = not sparse.issparse(problem["data"]["X"])
    options = {"precompute": gram, "max_iter": 10**6, "copy_X": problem["intercept"]}
    return _elastic_net(linear_model.ElasticNet, problem, **options)


def skglm_elastic_net(problem):
    return _elastic_net(skglm.ElasticNet, problem, max_iter=1000)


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


def libsvm(problem):
    X, y = problem["data"].values()

    def fit(tol):
        model = svm.SVC(C=problem["C"], gamma=problem["kernel_gamma"], tol=tol, cache_size=2000)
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


def chambolle(problem):
    image, weight = problem["image"], problem["weight"]
    return ITERATIONS[8:], lambda n: {"image": denoise_tv_chambolle(image, weight, 0, n)}


def sporco(problem):
    def fit(iterations):
        options = RobustPCA.Options({"MaxMainIter": iterations, "RelStopTol": 0, "FastSolve": True})
        solver = RobustPCA(np.ascontiguousarray(problem["matrix"].T), problem["weight"], options)
        return {"low_rank": solver.solve()[0].T}

    return ITERATIONS[5:], fit
