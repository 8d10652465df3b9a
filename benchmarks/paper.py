"""The paper's table of iterations and its sensitivity plots, rerun with its methods and ours."""

import numpy as np
from PIL import Image

from aradmm.commands.demo import correlated_regression
from benchmarks import cases, data
from benchmarks.report import chosen, publish, save_plot
from service.plots.comparison import METHOD_COLOURS
from solvers import solve

METHODS = ["vanilla", "relaxed", "residual_balancing", "aadmm", "aradmm", "aradmm_plus"]


def synthetic_classes():
    rng = np.random.default_rng(0)
    y = rng.choice([-1.0, 1.0], 1000)
    return rng.normal(size=(1000, 25)) + 0.4 * y[:, None], y


def table(name):
    X, y = data.small(name)
    return data.standardised(X), y


def synthetic_program():
    rng = np.random.default_rng(0)
    factor, A = rng.normal(size=(500, 500)), rng.normal(size=(250, 500))
    fields = {"P": factor.T @ factor, "q": rng.normal(size=500), "upper": rng.normal(size=250)}
    return {"type": "quadratic_program", "A": A} | fields


def dual_svm(X, y):
    return {"type": "kernel_svm", "data": {"X": X, "y": y}, "kernel": "linear"}


def logistic(X, y):
    return cases.linear("logistic_regression", X, y, l1=1, blocks=2)


def svm(X, y):
    return cases.linear("linear_svm", X, y, C=1)


def denoising(name):
    image = data.noisy(Image.open(data.public(f"images/{name}")))
    return {"type": "tv_denoising", "image": image, "weight": 10, "boundary": "periodic"}


GERMAN, SPECTF = "german.numer", "SPECTF.train"
# Each row's problem, and the counts that the paper gives for its first five methods.
ROWS = {
    "Elastic net, synthetic": (correlated_regression, "2000+ 2000+ 424 102 70"),
    "Elastic net, Fashion-MNIST": (
        lambda: cases.elastic_net(*data.fashion(), 1),
        "1225 816 94 41 21",
    ),
    "Low rank, synthetic": (
        lambda: cases.low_rank(*cases.synthetic_targets()),
        "2000+ 2000+ 268 26 18",
    ),
    "Low rank, German": (
        lambda: cases.low_rank(*data.exemplars(*table(GERMAN))),
        "2000+ 2000+ 642 130 52",
    ),
    "Low rank, SPECTF": (
        lambda: cases.low_rank(*data.exemplars(*table(SPECTF))),
        "2000+ 2000+ 336 162 105",
    ),
    "Low rank, Fashion-MNIST": (
        cases.TARGETS["60,000 rows of pixels"],
        "200+ 200+ 200+ 200+ 38",
    ),
    "QP, synthetic": (synthetic_program, "1224 823 626 170 100"),
    "Dual SVM, German": (lambda: dual_svm(*table(GERMAN)), "2000+ 2000+ 1592 1393 1238"),
    "Dual SVM, SPECTF": (lambda: dual_svm(*table(SPECTF)), "2000+ 2000+ 169 175 53"),
    "Logistic, synthetic": (lambda: logistic(*synthetic_classes()), "590 391 70 35 20"),
    "Logistic, German": (lambda: logistic(*table(GERMAN)), "2000+ 2000+ 151 35 26"),
    "Logistic, SPECTF": (lambda: logistic(*table(SPECTF)), "1005 667 117 145 85"),
    "Logistic, Fashion-MNIST": (lambda: logistic(*data.fashion(10000)), "200+ 200+ 200+ 49 28"),
    "Linear SVM, synthetic": (lambda: svm(*synthetic_classes()), "2000+ 1418 2000+ 355 147"),
    "Linear SVM, German": (lambda: svm(*table(GERMAN)), "753 560 2000+ 572 213"),
    "Linear SVM, SPECTF": (lambda: svm(*table(SPECTF)), "567 367 567 207 149"),
    "Linear SVM, Fashion-MNIST": (lambda: svm(*data.fashion(10000)), "128 118 163 200+ 67"),
    "TV, Barbara": (lambda: denoising("barbara.png"), "262 175 74 59 38"),
    "TV, cameraman": (lambda: denoising("cameraman256.tif"), "311 208 82 88 35"),
    "Robust PCA, faces": (lambda: cases.robust_pca(data.faces(), 0.05), "2000+ 1507 560 561 267"),
}


def run(problem, method, **solver):
    """On the paper's test. No other algorithm has a part."""
    tol = 1e-3 if problem["type"] == "tv_denoising" else 1e-5
    fixed = {
        "stop": "residual",
        "tol": tol,
        "polish": False,
        "penalty": 0.1,
        "max_iterations": 2000,
    }
    return solve(problem, method=method, **fixed | solver)


def row(name):
    make, published = ROWS[name]
    problem, limit = make(), 200 if "200+" in published.split() else 2000
    results = [run(problem, method, max_iterations=limit) for method in METHODS]
    counts = [f"{result.iterations}{'+' * (result.status != 'converged')}" for result in results]
    data.note(f"{name}: {counts}")
    pairs = zip(counts, published.split(), strict=False)
    return [name, *(f"{ours} ({theirs})" for ours, theirs in pairs), counts[-1]]


def draw_sensitivity(figure):
    problem, (left, middle, right) = correlated_regression(), figure.subplots(1, 3, sharey=True)
    penalties, relaxations, thresholds = (
        np.logspace(-5, 5, 11),
        np.linspace(1, 1.95, 8),
        np.linspace(0, 1, 11),
    )
    for method in METHODS:
        left.plot(
            penalties,
            [run(problem, method, penalty=tau).iterations for tau in penalties],
            label=method,
            color=METHOD_COLOURS[method],
        )
        middle.plot(
            relaxations,
            [run(problem, method, relaxation=g).iterations for g in relaxations],
            color=METHOD_COLOURS[method],
        )
    for name in (
        "Elastic net, synthetic",
        "Low rank, German",
        "Dual SVM, SPECTF",
        "Logistic, synthetic",
        "Linear SVM, synthetic",
        "TV, cameraman",
        "Robust PCA, faces",
    ):
        problem = ROWS[name][0]()
        counts = [
            run(problem, "aradmm", correlation_threshold=eps).iterations for eps in thresholds
        ]
        right.plot(thresholds, counts, label=name, linestyle="--")
    left.set(
        xscale="log",
        yscale="log",
        xlabel="first penalty τ₀",
        ylabel="iterations",
        title="Elastic net",
    )
    middle.set(xlabel="first relaxation γ₀", title="Elastic net")
    right.set(xlabel="correlation threshold", title="aradmm")
    figure.legend(loc="outside right center")


def main():
    if chosen("table"):
        publish("paper", ["Problem", *(f"`{method}`" for method in METHODS)], list(map(row, ROWS)))
    if chosen("plots"):
        save_plot("sensitivity", draw_sensitivity, (12, 3.8))


if __name__ == "__main__":
    main()
