import numpy as np
import pytest
from sklearn.base import is_classifier
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from aradmm import Client
from aradmm.sklearn import SVC, ElasticNet, LinearSVC, LogisticRegression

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
