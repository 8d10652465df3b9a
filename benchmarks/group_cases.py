"""Group lassos, and lassos for several targets. Each group is a run of columns, as adelie needs."""

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from benchmarks import data


def posed(X, y, groups=None, share=0.02, kind="elastic_net"):
    """`l1` is this share of the least that leaves no group in the model."""
    labels = np.arange(X.shape[1]) if groups is None else groups
    slope = (y - y.mean(axis=0)) / (2 if kind == "logistic_regression" else 1)
    squares = ((X.T @ slope) ** 2).reshape(X.shape[1], -1).sum(axis=1)
    largest = np.sqrt(np.bincount(labels, squares) / np.bincount(labels)).max()
    problem = {"type": kind, "data": {"X": X, "y": y}, "l1": share * largest, "l2": 0}
    return problem | {"intercept": True} | ({} if groups is None else {"feature_groups": groups})


def one_hot(table):
    encoder = OneHotEncoder().fit(table)
    sizes = [len(categories) for categories in encoder.categories_]
    X = sparse.csr_array(encoder.transform(table))
    return X, np.repeat(np.arange(len(sizes)), sizes)


def ames():
    table = pd.read_csv(data.public("tables/AmesHousing.csv")).iloc[:, 2:]
    y = np.log(table.pop("SalePrice").to_numpy(float))
    numbers = table.select_dtypes("number")
    dummies, groups = one_hot(table.drop(columns=numbers.columns).fillna("none"))
    numbers = data.standardised(numbers.fillna(numbers.median()).to_numpy())
    groups = np.append(groups, groups[-1] + 1 + np.arange(numbers.shape[1]))
    return posed(np.hstack([dummies.toarray(), numbers]), y, groups, 0.005)


def wine_splines():
    X, y = data.wine()
    basis = SplineTransformer(n_knots=8, knots="quantile").fit_transform(X)
    return posed(basis, y, np.arange(basis.shape[1]) // 10)


def wide_groups():
    X, y = data.common_factor()
    return posed(X, y, np.arange(X.shape[1]) // 10, 0.05)


def many_levels():
    rng = np.random.default_rng(0)
    levels = rng.integers(5, 400, 30)
    X, groups = one_hot((levels * rng.random((50_000, 30)) ** 2).astype(int))
    y = X @ (rng.normal(size=X.shape[1]) * (groups % 3 == 0)) + rng.normal(size=50_000)
    return posed(X, y, groups)


def golub_classes():
    X, y = data.golub()
    X = data.standardised(X)
    return posed(X, np.sign(y - y.mean()), np.arange(X.shape[1]) // 5, 0.05, "logistic_regression")


def digit_parity():
    X, digits = load_digits(return_X_y=True)
    dummies, groups = one_hot(X // 4)
    return posed(dummies, np.where(digits % 2, 1.0, -1.0), groups, 0.02, "logistic_regression")


def digit_halves():
    X, _ = load_digits(return_X_y=True)
    return posed(X[:, :32].copy(), X[:, 32:].copy())


def golub_genes():
    X = data.standardised(data.golub()[0])
    return posed(X[:, 10:].copy(), X[:, :10].copy(), share=0.1)


def made_up_targets(X, targets, share):
    rng = np.random.default_rng(1)
    W = np.zeros((X.shape[1], targets))
    W[rng.choice(min(X.shape[1], 2000), 40, replace=False)] = rng.normal(size=(40, targets))
    scores = X @ W
    return posed(X, scores + scores.std() / 2 * rng.normal(size=scores.shape), share=share)


def sensors():
    """Neighbouring sources look alike, as in magnetoencephalography."""
    steps = np.random.default_rng(0).normal(size=(300, 5004))
    return made_up_targets(sum(steps[:, at : at + 5000] for at in range(5)), 20, 0.1)


# The solver's settings were chosen on the inputs above, and not on those below.


def splines(X, y, knots, share, kind="elastic_net"):
    basis = SplineTransformer(n_knots=knots).fit_transform(X)
    return posed(basis, y, np.arange(basis.shape[1]) // (knots + 2), share, kind)


def cancer_splines():
    X, y = load_breast_cancer(return_X_y=True)
    return splines(X, 2.0 * y - 1, 4, 0.05, "logistic_regression")


def credit():
    table = pd.read_csv(data.public("tables/credit.csv"))
    numbers = table.select_dtypes("number")
    dummies, groups = one_hot(table.drop(columns=numbers.columns).astype(str))
    return posed(dummies.toarray(), np.log1p(numbers.iloc[:, 1].to_numpy(float)), groups, 0.05)


def adult():
    X, y = data.libsvm("a1a.t")
    return posed(X, y.astype(float), np.arange(X.shape[1]) // 6)


def independent_groups():
    rng = np.random.default_rng(7)
    X = rng.normal(size=(500, 4000))
    y = X[:, :100] @ rng.normal(size=100) + rng.normal(size=500)
    return posed(X, y, np.arange(4000) // 20, 0.1)


def last_columns(X, features, share):
    """The columns after the first `features` are the targets."""
    X = data.standardised(X)
    return posed(X[:, :features].copy(), X[:, features:].copy(), share=share)


GROUPS = {
    "Ames, by column": ames,
    "Wine, as splines": wine_splines,
    "300×10,000, made up": wide_groups,
    "50,000 rows of categories, made up": many_levels,
    "Golub, logistic": golub_classes,
    "Digits as categories, logistic": digit_parity,
    "Credit, by column": credit,
    "Diabetes, as splines": lambda: splines(*load_diabetes(return_X_y=True), 6, 0.03),
    "Breast cancer as splines, logistic": cancer_splines,
    "a1a.t, in sixes": adult,
    "500×4,000, made up": independent_groups,
}
TARGETS = {
    "Digits, one half from the other": digit_halves,
    "Golub, ten genes from the rest": golub_genes,
    "300×5,000 sensors, made up": sensors,
    "10,000×300, made up": lambda: made_up_targets(data.common_factor(10_000, 300)[0], 10, 0.01),
    "Text, made up": lambda: made_up_targets(data.text_like(5000, 20_000, 300_000)[0], 5, 0.02),
    "german.numer": lambda: last_columns(data.libsvm("german.numer")[0].toarray(), 18, 0.05),
    "Breast cancer": lambda: last_columns(load_breast_cancer(return_X_y=True)[0], 20, 0.01),
    "Wine": lambda: last_columns(data.wine()[0], 7, 0.05),
    "400×3,000, made up": lambda: made_up_targets(
        np.random.default_rng(7).normal(size=(400, 3000)), 8, 0.15
    ),
    "Shorter text, made up": lambda: made_up_targets(
        data.text_like(3000, 8000, 100_000, seed=5)[0], 12, 0.05
    ),
}
