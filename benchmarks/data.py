"""The public data sets and the generated ones that the benchmarks use."""

import gzip
import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
from scipy import io, sparse
from sklearn.datasets import load_svmlight_file

FASHION = Path(os.environ.get("ARADMM_FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))


class Missing(SystemExit):
    """A data set is not here. Ends a script with the reason, unless it is caught."""


def public(name):
    folder = os.environ.get("ARADMM_TEST_DATA")
    if not folder:
        raise Missing(f"Skipped: set ARADMM_TEST_DATA to the folder that holds {name}.")
    return Path(folder) / name


def libsvm(name):
    X, y = load_svmlight_file(public(f"libsvm/{name}"))
    X = sparse.csr_array(X)
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    return X, y


def small(name):
    """A dense table with labels ±1."""
    if name == "SPECTF.train":
        table = np.loadtxt(public(f"tables/{name}"), delimiter=",")
        return table[:, 1:].copy(), 2 * table[:, 0] - 1
    X, y = libsvm(name)
    return X.toarray(), y


def wine():
    table = np.loadtxt(public("tables/winequality-red.csv"), delimiter=";", skiprows=1)
    return standardised(table[:, :-1]), table[:, -1].copy()


def golub():
    arrays = np.load(public("tables/golub_train.npz"))
    return np.ascontiguousarray(arrays["X"], dtype=float), arrays["y"].ravel().astype(float)


def common_factor(rows=300, columns=10000):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))
    return X, X[:, :30] @ rng.normal(size=30) + rng.normal(size=rows)


def standardised(X):
    return (X - X.mean(axis=0)) / X.std(axis=0)


def exemplars(X, y, count=30):
    """Exemplar classifiers: each target is one positive row against all the negatives."""
    positives, negatives = np.flatnonzero(y > 0)[:count], np.flatnonzero(y < 0)
    targets = np.vstack([np.eye(len(positives)), -np.ones((len(negatives), len(positives)))])
    return X[np.concatenate([positives, negatives])], targets


@cache
def fashion_classes():
    if not FASHION.is_dir():
        raise Missing("Skipped: install Debian's dataset-fashion-mnist.")
    with gzip.open(FASHION / "train-images-idx3-ubyte.gz") as images:
        X = np.frombuffer(images.read(), np.uint8, offset=16).reshape(-1, 784) / 255
    with gzip.open(FASHION / "train-labels-idx1-ubyte.gz") as labels:
        return X, np.frombuffer(labels.read(), np.uint8, offset=8)


def fashion(rows=60000):
    """Scaled to 0–1, with classes 0–4 against the rest."""
    X, classes = fashion_classes()
    return X[:rows], np.where(classes[:rows] < 5, 1.0, -1.0)


def text_like(rows, columns, nonzeros, seed=0):
    """Unit rows of words with Zipf-like frequencies, labelled by a sparse noisy model."""
    rng = np.random.default_rng(seed)
    frequencies = 1 / (np.arange(columns) + 30.0)
    draws = int(1.12 * nonzeros)
    words = rng.choice(columns, draws, p=frequencies / frequencies.sum()).astype(np.int32)
    places = np.unique(rng.integers(rows, size=draws) * columns + words)
    places = rng.permutation(places)[:nonzeros]
    at = (places // columns).astype(np.int32), (places % columns).astype(np.int32)
    X = sparse.csr_array((rng.exponential(size=len(places)), at), shape=(rows, columns))
    X.data /= np.repeat(np.sqrt((X * X).sum(axis=1)), np.diff(X.indptr))
    w = np.zeros(columns)
    w[rng.choice(5000, 500, replace=False)] = rng.normal(size=500)
    scores = X @ w
    return X, np.sign(scores + 0.3 * scores.std() * rng.normal(size=rows))


def faces():
    return io.loadmat(public("mat/face.mat"))["set1"] / 255


def video(frames=200, pixels=20000, seed=0):
    """A slowly lit background, a moving object and a little noise."""
    rng = np.random.default_rng(seed)
    time = np.linspace(0, 1, frames)
    light = np.stack([np.ones(frames), 0.1 * np.sin(6 * time), 0.1 * time], axis=1)
    movie = light @ rng.random((3, pixels)) + 0.01 * rng.normal(size=(frames, pixels))
    for frame, start in enumerate((time * 0.94 * pixels).astype(int)):
        movie[frame, start : start + pixels // 20] = rng.random(pixels // 20)
    return movie


def steps():
    return np.repeat(np.random.default_rng(1).normal(size=1000), 1000)


def ball(side):
    return 100.0 * (np.linalg.norm(np.indices((side,) * 3) - side // 2, axis=0) < 0.3 * side)


def noisy(image, deviation=20, seed=0):
    return image + deviation * np.random.default_rng(seed).normal(size=np.shape(image))


def note(text):
    print(text, file=sys.stderr, flush=True)
