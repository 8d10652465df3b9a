"""Imputation fills with the medians that NumPy finds, however the rows are stored or weighted."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from solvers import solve
from solvers.inputs.examples import ALL, from_arrays
from solvers.inputs.missing_values import imputed


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array], ids=["dense", "sparse"])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_missing_value_gets_its_columns_median(storage, weighted):
    random = np.random.default_rng(0)
    X = random.normal(loc=1, size=(30, 20))
    X[random.random(X.shape) < np.linspace(0, 1, 20)] = 0  # from full columns to empty ones
    X[random.random(X.shape) < 0.2] = np.nan
    repeats = random.integers(1, 4, size=30) if weighted else np.ones(30, dtype=int)
    examples = from_arrays(storage(X), np.zeros(30))
    if weighted:
        examples = replace(examples, weights=repeats.astype(float))

    complete = imputed(examples)

    medians = np.nanmedian(np.repeat(X, repeats, axis=0), axis=0)
    assert np.allclose(complete.details["fills"], medians)
    features = sparse.csr_array(complete.take(ALL)).toarray()
    assert np.allclose(features, np.where(np.isnan(X), medians, X))


def test_the_warning_gives_a_column_with_no_name_by_its_position():
    data = {"X": [[1, 2], [2, None], [4, 1]], "y": [1, 2, 3], "impute": True}
    assert solve({"type": "elastic_net", "data": data}).warnings[0].endswith("in column 1.")
