"""The scikit-learn estimators, in this process and on a server."""

import numpy as np
import pytest
from sklearn.base import is_classifier
from sklearn.datasets import load_iris
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from aradmm import Client
from aradmm.sklearn import SVC, ElasticNet, LinearSVC, LogisticRegression
from tests.samples import regression

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WEIGHTS = {ElasticNet: "l1", LogisticRegression: "l2", LinearSVC: "C", SVC: "C"}


@pytest.mark.parametrize("kind", WEIGHTS)
def test_scikit_learns_checks(kind):
    outcomes = check_estimator(kind(), on_fail=None, on_skip=None)
    assert len(outcomes) > 40
    assert [(o["check_name"], o["exception"]) for o in outcomes if o["status"] == "failed"] == []


@pytest.mark.parametrize("kind", WEIGHTS)
def test_a_grid_search_here_and_on_a_server(kind, server):
    X, y = load_iris(return_X_y=True, as_frame=True)
    y = y.map(dict(enumerate("abc"))) if is_classifier(kind()) else y
    grid = {f"{kind.__name__.lower()}__{WEIGHTS[kind]}": [0.5, 5]}
    here, there = (
        GridSearchCV(make_pipeline(StandardScaler(), kind(client=client)), grid, cv=2).fit(X, y)
        for client in (None, Client(server.url))
    )
    assert here.best_params_ == there.best_params_ and here.score(X, y) > 0.9
    assert there.score(X, y) == pytest.approx(here.score(X, y))
    automatic = kind(**{WEIGHTS[kind]: "auto"}, cv={"count": 4, "folds": 2}).fit(X, y)
    assert automatic.chosen_[WEIGHTS[kind]] in automatic.path_["values"]
    assert np.shape(automatic.predict(X)) == (150,)


@pytest.mark.parametrize(
    "splitter",
    [
        TimeSeriesSplit(4, gap=2),
        RepeatedKFold(n_splits=3, n_repeats=2, random_state=0),
        ShuffleSplit(3, train_size=0.5, random_state=0),
        ShuffleSplit(1, random_state=0),
        KFold(7, shuffle=True, random_state=0),
        GroupKFold(3),
    ],
    ids=repr,
)
def test_any_splitter(splitter):
    (X, y), groups = regression(), np.arange(60) % 7
    model = ElasticNet(l1=0, l2="auto", cv=splitter).fit(X, y, groups=groups)
    ridge = Ridge(model.chosen_["l2"])
    errors = [
        ridge.fit(X[train], y[train]).predict(X[test]) - y[test]
        for train, test in splitter.split(X, y, groups)
    ]
    assert min(model.path_["scores"]) == pytest.approx(np.mean(np.concatenate(errors) ** 2))


def test_counts_groups_names_offsets_and_warnings():
    X, y = load_iris(return_X_y=True, as_frame=True)
    free = {"sepal width (cm)": 0}
    model = ElasticNet(l1=1e4, penalty_factors=free, blocks=np.int64(2)).fit(X, y)
    assert np.flatnonzero(model.coef_).tolist() == [1]
    plain = ElasticNet(l1="auto", cv=np.int64(3)).fit(X, y)
    grouped = ElasticNet(l1="auto", cv=np.int64(3)).fit(X, y, groups=y)
    assert min(grouped.path_["scores"]) > 2 * min(plain.path_["scores"])
    moved = ElasticNet(l1=0).fit(X, y, offset=y)
    assert moved.predict(X, offset=y) == pytest.approx(y, abs=1e-9)
    with pytest.raises(ValueError, match="offset"):
        moved.predict(X)
    with pytest.warns(UserWarning, match="No residual is beyond delta"):
        ElasticNet(loss="huber", delta=10).fit(X, y)


@pytest.mark.parametrize("kind", [ElasticNet, LogisticRegression])
def test_select_from_model_keeps_what_is_nonzero(kind):
    X, y = regression(200, 12)
    selector = SelectFromModel(kind(l1=5 if is_classifier(kind()) else 40)).fit(
        X, y > y.mean() if is_classifier(kind()) else y
    )
    nonzero = selector.estimator_.coef_.ravel() != 0
    assert selector.get_support().tolist() == nonzero.tolist() and 3 < nonzero.sum() < 12
