"""The speed cases: each one's problem, accuracy and peers, and the plain objectives."""

import numpy as np
from skimage.data import camera

from benchmarks import data, peers


def elastic_net(X, y, l1=None, intercept=False):
    l1 = l1 or 0.01 * float(np.abs(X.T @ y).max())
    return {
        "type": "elastic_net",
        "data": {"X": X, "y": y},
        "l1": l1,
        "l2": 1,
        "intercept": intercept,
    }


def linear(kind, X, y, **weights):
    return {"type": kind, "data": {"X": X, "y": y}, "intercept": False} | weights


def low_rank(X, Y):
    return linear("low_rank_least_squares", X, Y, nuclear=1, l2=1)


def synthetic_targets():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 200))
    W = rng.normal(size=(200, 20)) @ rng.normal(size=(20, 500))
    return X, X @ W + 0.1 * rng.normal(size=(1000, 500))


def fashion_targets():
    X, classes = data.fashion_classes()
    return X, np.eye(10)[classes]


def rbf_svm(rows):
    X, y = data.fashion(rows)
    return {"type": "kernel_svm", "data": {"X": X, "y": y}, "C": 10, "kernel_gamma": 0.01}


def tv(side):
    tiles = -(-side // 512)
    image = data.noisy(np.tile(camera(), (tiles, tiles))[:side, :side])
    return {"type": "tv_denoising", "image": image, "weight": 10, "isotropic": True}


def robust_pca(matrix, weight=None):
    return {"type": "robust_pca", "matrix": matrix, "weight": weight or max(matrix.shape) ** -0.5}


NET = {"scikit-learn": peers.sklearn_elastic_net, "skglm": peers.skglm_elastic_net}
FISTA = {"PyProximal": peers.proximal_gradient}
HINGE = {"LIBLINEAR": peers.liblinear_svm}
LOGISTIC = {"LIBLINEAR": peers.liblinear_logistic, "skglm": peers.skglm_logistic}
CHAMBOLLE, SPORCO = {"scikit-image": peers.chambolle}, {"SPORCO": peers.sporco}

CASES = {
    "Elastic net, Fashion-MNIST": (lambda: elastic_net(*data.fashion(), 10, True), 1e-6, NET),
    "Elastic net, small_train.dat": (
        lambda: elastic_net(*data.libsvm("small_train.dat")),
        1e-6,
        NET,
    ),
    "Elastic net, Rcv1's shape": (
        lambda: elastic_net(*data.text_like(20242, 47236, 1_500_000)),
        1e-6,
        NET,
    ),
    "Low rank, 1000×200, 500 targets": (lambda: low_rank(*synthetic_targets()), 1e-6, FISTA),
    "Low rank, Fashion-MNIST, 10 targets": (lambda: low_rank(*fashion_targets()), 1e-6, FISTA),
    "Linear SVM, 10000 rows": (
        lambda: linear("linear_svm", *data.fashion(10000), C=1),
        1e-4,
        HINGE,
    ),
    "Linear SVM, 60000 rows": (lambda: linear("linear_svm", *data.fashion(), C=1), 1e-4, HINGE),
    "Logistic, 10000 rows": (
        lambda: linear("logistic_regression", *data.fashion(10000), l1=1),
        1e-6,
        LOGISTIC,
    ),
    "Logistic, 60000 rows": (
        lambda: linear("logistic_regression", *data.fashion(), l1=1),
        1e-6,
        LOGISTIC,
    ),
    "RBF SVM, 3000 rows": (lambda: rbf_svm(3000), 1e-4, {"LIBSVM": peers.libsvm}),
    "Isotropic TV, 512²": (lambda: tv(512), 1e-4, CHAMBOLLE),
    "Isotropic TV, 2048²": (lambda: tv(2048), 1e-4, CHAMBOLLE),
    "Robust PCA, faces": (lambda: robust_pca(data.faces(), 0.05), 1e-6, SPORCO),
    "Robust PCA, 200×20000 video": (lambda: robust_pca(data.video()), 1e-6, SPORCO),
}


def objective(problem, solution):
    kind = problem["type"]
    if kind == "tv_denoising":
        x = solution["image"]
        steps = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
        return np.sum((x - problem["image"]) ** 2) / 2 + problem["weight"] * np.hypot(*steps).sum()
    if kind == "robust_pca":
        L = solution["low_rank"]
        return np.linalg.norm(L, "nuc") + problem["weight"] * np.abs(problem["matrix"] - L).sum()
    X, y = problem["data"].values()
    if kind == "kernel_svm":
        squares, beta = (X**2).sum(axis=1), y * solution["alpha"]
        K = np.exp(-problem["kernel_gamma"] * (squares + squares[:, None] - 2 * X @ X.T))
        return beta @ K @ beta / 2 - solution["alpha"].sum()
    w = solution["coef"]
    scores = X @ w + solution["intercept"]
    if kind == "linear_svm":
        return w @ w / 2 + problem["C"] * np.maximum(1 - y * scores, 0).sum()
    if kind == "logistic_regression":
        return np.logaddexp(0, -y * scores).sum() + problem["l1"] * np.abs(w).sum()
    smooth = np.sum((scores - y) ** 2) / 2 + problem["l2"] * np.sum(w**2) / 2
    if kind == "elastic_net":
        return smooth + problem["l1"] * np.abs(w).sum()
    return smooth + problem["nuclear"] * np.linalg.norm(w, "nuc")
