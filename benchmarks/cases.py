"""The problems that the benchmarks solve, on inputs of unlike shapes."""

from functools import partial

import numpy as np
from skimage import data as pictures
from skimage.io import imread
from sklearn.datasets import load_digits

from benchmarks import data, programs


def linear(kind, X, y, **weights):
    return {"type": kind, "data": {"X": X, "y": y}, "intercept": False} | weights


def elastic_net(X, y, l1=None, intercept=False):
    l1 = l1 or 0.01 * float(np.abs(X.T @ y).max())
    return linear("elastic_net", X, y, l1=l1, l2=1, intercept=intercept)


def lasso_path(X, y):
    """From the least l1 that gives all zeros. `l1` is the last value, where answers are held."""
    top, depth = np.abs(X.T @ (y - y.mean())).max(), 1e-2 if X.shape[1] > len(y) else 1e-3
    path = top * np.geomspace(1, depth, 100)
    return linear("elastic_net", X, y, l1=float(path[-1]), l2=0, intercept=True, path=path)


def lasso_search(X, y):
    return linear("elastic_net", X, y, l1="auto", intercept=True)


def claims(X, power, l1=1):
    """Made-up counts or amounts, from some of these features and an exposure."""
    rng, (rows, columns) = np.random.default_rng(0), X.shape
    effect = X @ (rng.normal(size=columns) * (rng.random(columns) < 0.3))
    offset = np.log(rng.uniform(0.1, 2, rows))
    mean = np.exp(0.7 * (effect - effect.mean()) / effect.std() + offset)
    counts = rng.poisson(mean)
    y = (
        counts
        if power == 1
        else rng.gamma(2, 50 * mean)
        if power == 2
        else rng.gamma(2 * counts, 50)
    )
    loss = {"loss": "poisson"} if power == 1 else {"loss": "tweedie", "power": power}
    return linear("elastic_net", X, 1.0 * y, l1=l1, l2=1, intercept=True, offset=offset, **loss)


def classifier(kind, X, y, **weights):
    return linear(kind, X, np.where(y > y.mean(), 1.0, -1.0), **weights)


logistic = partial(classifier, "logistic_regression", l1=1)
linear_svm = partial(classifier, "linear_svm", C=1)


def rbf_svm(X, y, C=10, gamma=None):
    X = X if isinstance(X, np.ndarray) else X.toarray()
    problem = classifier("kernel_svm", X, y, C=C, kernel_gamma=gamma or 1 / X.var(axis=0).sum())
    del problem["intercept"]
    return problem


def pixels_svm(rows):
    return rbf_svm(*data.fashion(rows), gamma=0.01)


def low_rank(X, Y):
    return linear("low_rank_least_squares", X, Y, nuclear=1, l2=1)


def one_hot(X, classes):
    return low_rank(X, np.eye(10)[classes])


def synthetic_targets():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 200))
    W = rng.normal(size=(200, 20)) @ rng.normal(size=(20, 500))
    return X, X @ W + 0.1 * rng.normal(size=(1000, 500))


def tv(clean, isotropic, weight=12, deviation=20):
    image = data.noisy(clean, deviation)
    settings = {"weight": weight, "isotropic": isotropic, "volume": image.ndim == 3}
    return {"type": "tv_denoising", "image": image} | settings


def camera(side):
    tiles = -(-side // 512)
    return np.tile(pictures.camera(), (tiles, tiles))[:side, :side]


def robust_pca(matrix, weight=None):
    return {"type": "robust_pca", "matrix": matrix, "weight": weight or max(matrix.shape) ** -0.5}


def control(name, step=None):
    """One step of a controller, or its 15 steps 20 times over, each time with other costs."""
    steps = np.load(data.public(f"mpc/{name}.npz"))
    problem = {"type": "quadratic_program", "P": steps["P"], "A": steps["A"]}
    if step is not None:
        return problem | {"q": steps["q"][step], "upper": steps["upper"][step]}
    q, upper = (np.tile(steps[field], (20, 1)) for field in ("q", "upper"))
    return problem | {
        "batch": {"q": q * np.random.default_rng(0).normal(1, 0.05, q.shape), "upper": upper}
    }


def small_program(name):
    """One of Maros and Meszaros's. Its file has the bounds on x as the last rows of A."""
    problem = programs.from_matlab(data.public(f"maros_meszaros/{name}.mat"))
    rows = problem["A"].shape[0] - len(problem["q"])
    assert (problem["A"][rows:].toarray() == np.eye(len(problem["q"]))).all()
    problem["A"] = problem["A"][:rows]
    for side in ("lower", "upper"):
        problem[side], problem[f"x_{side}"] = np.split(problem[side], [rows])
    return problem


def portfolio(assets):
    returns = np.random.default_rng(0).normal(0.01, 0.1, size=(5 * assets, assets))
    budget = {"A": np.ones((1, assets)), "lower": np.ones(1), "upper": np.ones(1)}
    limits = {"x_lower": np.zeros(assets), "x_upper": np.full(assets, 0.1)}
    costs = {"P": 10 * np.cov(returns.T), "q": -returns.mean(axis=0)}
    return {"type": "quadratic_program"} | costs | budget | limits


def dense_batch(n):
    rng = np.random.default_rng(0)
    root, A = rng.normal(size=(2, 2 * n, n))
    rows = {"q": 5 * rng.normal(size=n) + rng.normal(size=(300, n)), "upper": np.ones((300, 2 * n))}
    return {"type": "quadratic_program", "P": root.T @ root, "A": A, "batch": rows}


TABLES = {
    "winequality-red": data.wine,
    "golub": data.golub,
    "small_train": partial(data.libsvm, "small_train.dat"),
    "german.numer": partial(data.small, "german.numer"),
    "a1a": partial(data.libsvm, "a1a"),
    "a1a.t": partial(data.libsvm, "a1a.t"),
    "5,000 rows of pixels": partial(data.fashion, 5000),
}
CLAIMS = {
    "winequality-red, gamma": lambda: claims(data.wine()[0], 2),
    "german.numer, power 1.5, ridge": lambda: claims(data.small("german.numer")[0], 1.5, l1=0),
    "a1a.t, Poisson": lambda: claims(data.libsvm("a1a.t")[0], 1),
    "a1a.t, power 1.2": lambda: claims(data.libsvm("a1a.t")[0], 1.2, l1=10),
    "small_train, power 1.8": lambda: claims(data.libsvm("small_train.dat")[0], 1.8),
    "5,000 rows of pixels, power 1.5": lambda: claims(data.fashion(5000)[0], 1.5, l1=100),
    "500,000 made-up rows, power 1.5": lambda: claims(data.common_factor(500_000, 30)[0], 1.5),
}
KERNELS = {
    "winequality-red": lambda: rbf_svm(*data.wine()),
    "golub": lambda: rbf_svm(*data.golub()),
    "german.numer": lambda: rbf_svm(*data.small("german.numer")),
    "a1a": lambda: rbf_svm(*data.libsvm("a1a")),
    "3,000 rows of pixels": partial(pixels_svm, 3000),
    "10,000 rows of pixels": partial(pixels_svm, 10000),
}
TARGETS = {
    "SPECTF": lambda: low_rank(*data.exemplars(*data.small("SPECTF.train"))),
    "german.numer": lambda: low_rank(*data.exemplars(*data.small("german.numer"))),
    "digits": lambda: one_hot(*load_digits(return_X_y=True)),
    "500 made-up targets": lambda: low_rank(*synthetic_targets()),
    "60,000 rows of pixels": lambda: one_hot(*data.fashion_classes()),
}
PICTURES = {
    "a made-up signal": lambda: tv(data.steps(), False, weight=10, deviation=1),
    "camera, anisotropic": lambda: tv(camera(512), False),
    "2048², anisotropic": lambda: tv(camera(2048), False),
    "Barbara, isotropic": lambda: tv(imread(data.public("images/barbara.png")), True),
    "text, isotropic": lambda: tv(pictures.text(), True),
    "a made-up 96³ volume": lambda: tv(data.ball(96), True),
}
MATRICES = {
    "faces": lambda: robust_pca(data.faces(), 0.05),
    "digits": lambda: robust_pca(load_digits().data),
    "winequality-red": lambda: robust_pca(data.wine()[0]),
    "text": lambda: robust_pca(pictures.text() / 255),
    "a made-up video": lambda: robust_pca(data.video(100, 5000)),
}
PROGRAMS = {f"A step of {name}": partial(control, name, 7) for name in ("LIPMWALK", "WHLIPBAL")}
PROGRAMS |= {
    name: partial(small_program, name)
    for name in ("HS118", "DUALC2", "DUAL4", "QPCBLEND", "CVXQP1_S")
}
PROGRAMS["A made-up portfolio of 30 assets"] = partial(portfolio, 30)
BATCHES = {name: partial(control, name) for name in ("LIPMWALK", "WHLIPBAL")} | {
    f"{n} made-up variables": partial(dense_batch, n) for n in (5, 30, 100)
}


def on_tables(pose, **more):
    return {name: lambda load=load: pose(*load()) for name, load in (TABLES | more).items()}
