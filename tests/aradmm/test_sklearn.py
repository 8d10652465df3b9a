"""The scikit-learn estimators, in this process and on a server."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.datasets import load_iris
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import MultiTaskLasso, Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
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


def with_offset():
    X, y = regression()
    offset = np.random.default_rng(1).normal(size=len(y))
    return X, y + offset, offset


def ridge_scores(X, y, offset, weights):
    """The mean R² over three folds, for each weight."""

    def score(weight, train, test):
        ridge = Ridge(weight).fit(X[train], (y - offset)[train])
        return r2_score(y[test], ridge.predict(X[test]) + offset[test])

    return [np.mean([score(one, *split) for split in KFold(3).split(X)]) for one in weights]


def test_routing_delivers_the_offset_to_a_search():
    (X, y, offset), weights = with_offset(), [1000, 0.1]
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(ElasticNet(l1=0), {"l2": weights}, cv=3).fit(X, y, offset=offset)
        pipeline = make_pipeline(StandardScaler(with_std=False), ElasticNet(l1=0, l2=0.1))
        piped = cross_val_score(pipeline, X, y, cv=3, params={"offset": offset})
    expected = ridge_scores(X, y, offset, weights)
    assert search.cv_results_["mean_test_score"] == pytest.approx(expected)
    assert search.best_params_ == {"l2": 0.1} and piped.mean() == pytest.approx(expected[1])


def test_a_classifier_is_scored_with_its_offset():
    X, y, offset = with_offset()
    labels = y > np.median(y)
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(LogisticRegression(), {"l1": [1000, 0.1]}, cv=3)
        accuracy = search.fit(X, labels, offset=offset).score(X, labels, offset=offset)
    model = search.best_estimator_
    margins = X @ model.coef_[0] + model.intercept_ + offset
    assert search.best_params_ == {"l1": 0.1} and accuracy == np.mean((margins > 0) == labels)


def test_an_offset_as_a_fixed_column_needs_no_routing():
    (X, y, offset), weights = with_offset(), [1000, 0.1]
    fixed = [None] * 5 + [1]
    model = ElasticNet(l1=0, coef_lower=fixed, coef_upper=fixed, penalty_factors=[1] * 5 + [0])
    search = GridSearchCV(model, {"l2": weights}, cv=3, scoring="r2")
    search.fit(np.column_stack([X, offset]), y)
    expected = ridge_scores(X, y, offset, weights)
    assert search.cv_results_["mean_test_score"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("routing", "scoring"),
    [(False, None), (False, "r2"), (True, "r2"), (True, ["r2", "neg_mean_squared_error"])],
)
def test_a_search_that_cannot_deliver_the_offset_stops(routing, scoring):
    X, y, offset = with_offset()
    search = GridSearchCV(ElasticNet(), {"l1": [1000, 0.1]}, scoring=scoring, refit=False)
    stops = pytest.raises(UserWarning, match="enable_metadata_routing")
    with config_context(enable_metadata_routing=routing), stops:
        search.fit(X, y, offset=offset)


def test_class_weight_may_name_a_class_that_a_fold_lacks(api):
    X, y = load_iris(return_X_y=True)
    X, y = X[:101], y[:101]
    model = LogisticRegression(class_weight={2: 5, 0: 2})
    assert np.isfinite(cross_val_score(model, X, y, cv=KFold(3), error_score="raise")).all()
    with pytest.warns(UserWarning, match=r"names \[2\]"):
        weighted = model.fit(X[:100], y[:100]).coef_
    same = LogisticRegression(class_weight={0: 2}).fit(X[:100], y[:100]).coef_
    np.testing.assert_array_equal(weighted, same)

    problem = {"type": "logistic_regression", "data": {"X": X.tolist(), "y": y.tolist()}}
    study = {"problem": problem | {"class_weight": {"2": 5}}, "vary": {"problem.l1": [1]}}
    reply = api.post("/v1/studies", json=study | {"folds": 3}, headers={"Prefer": "wait=60"})
    assert reply.json()["state"] == "finished"


@pytest.mark.parametrize("fields", [{}, {"l1": "auto"}, {"l1": "auto", "cv": GroupKFold(3)}])
def test_group_k_fold_with_metadata_routing(fields):
    X, y = regression(120)
    groups = np.arange(120) // 6
    model, outer = make_pipeline(StandardScaler(), ElasticNet(**fields)), GroupKFold(4)
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(model, X, y, cv=outer, params={"groups": groups})
    assert scores.min() > 0.5


@pytest.mark.parametrize("classes", [2, 3])
def test_predict_log_proba(classes):
    X, y = load_iris(return_X_y=True)
    model = LogisticRegression().fit(X, y.clip(max=classes - 1))
    np.testing.assert_allclose(np.exp(model.predict_log_proba(X)), model.predict_proba(X))
    assert np.isfinite(model.predict_log_proba(1e4 * X)).all()


def test_groups_and_several_targets_here_and_on_a_server(server):
    X, y = regression(80, 6)
    Y = np.column_stack([y, X[:, 0] - y])
    theirs = MultiTaskLasso(alpha=0.5, tol=1e-12).fit(X, Y)
    for client in (None, Client(server.url)):
        ours = ElasticNet(l1=40, client=client).fit(X, Y)
        np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
        np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-4)
        grouped = ElasticNet(l1=40, feature_groups=list("abcabc"), client=client).fit(X, y)
        assert (grouped.coef_ != 0).tolist() == [True, True, False] * 2
