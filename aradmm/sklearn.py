"""scikit-learn estimators. Their parameters are the problems' fields, so losses are summed.

They solve in this process, or on a server with `client=`. `solver` holds any `solver` fields.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from multiprocessing.reduction import ForkingPickler
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from joblib.externals.loky.backend import reduction
from numpy.typing import NDArray
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import check_cv
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from aradmm.client import Client
from aradmm.encode import plain
from aradmm.packages import require_own

require_own("solvers")

from solvers import Result, solve
from solvers.inputs.arrays import to_numbers, to_vector
from solvers.inputs.labels import Labels
from solvers.problems import PROBLEMS
from solvers.problems.learning.named import UNNAMED, by_name
from solvers.problems.learning.problem import AUTOMATIC, Learning

__all__ = ["SVC", "ElasticNet", "LinearSVC", "LogisticRegression"]
Weight = float | str
_parameters = dataclass(eq=False, repr=False, kw_only=True)

# A client's usual pickle leaves out its key. The processes that `n_jobs` starts need the key, so
# the two picklers that send them their work keep it.
for _register in (reduction.register, ForkingPickler.register):
    _register(Client, Client._for_a_worker)


_OFFSET_MISSING = "the model was fitted with an offset, so it needs one to predict or to be scored"
_OFFSET_REMEDY = (
    "Pass `offset`. Cross-validation and searches pass it on only after "
    "sklearn.set_config(enable_metadata_routing=True), and only with scoring=None. Otherwise make "
    "the offset a column of X, with 1 in coef_lower and coef_upper and 0 in penalty_factors"
)


def _missing_offset() -> ValueError:
    """The error for a call without the offset, which must also stop any search that made the call.

    scikit-learn catches a scorer's error, quotes it in a warning and scores the candidate as NaN.
    Every candidate would fail alike here, and the search would return its first. The filter turns
    the warning that quotes this error, and no other, into an exception.
    """
    warnings.filterwarnings("error", message=f"(?s).*{_OFFSET_MISSING}", category=UserWarning)
    return ValueError(f"{_OFFSET_MISSING}. {_OFFSET_REMEDY}")


def _is_partition(parts: Sequence[NDArray[np.intp]], count: int) -> bool:
    """Whether the parts together hold each of `count` rows exactly once."""
    return np.array_equal(np.sort(np.concatenate(parts)), np.arange(count))


@_parameters
class _Estimator(BaseEstimator):  # type: ignore[misc]
    standardize: bool = False
    impute: bool = False
    cv: Any = None
    """A count of folds, `"ordered"`, a splitter, pairs of rows to fit and to score, or
    the fields of `problem.cv`."""
    solver: Mapping[str, Any] | None = None
    client: Client | None = None

    _type: ClassVar[str]

    # An offset is part of the model, so metadata routing delivers it without being asked to. It
    # also delivers an outer splitter's groups, which a search for a weight must keep together too.
    __metadata_request__fit: ClassVar = {"offset": True, "groups": True}
    __metadata_request__predict: ClassVar = {"offset": True}
    __metadata_request__score: ClassVar = {"offset": True}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.impute is True
        return tags

    def _checked(self, X: Any, y: Any = "no_validation", **more: Any) -> Any:
        finite = "allow-nan" if self.impute else True
        return validate_data(
            self, X, y, accept_sparse="csr", dtype=float, ensure_all_finite=finite, **more
        )

    def _cv(self, X: Any, y: NDArray[Any], groups: Any) -> Any:
        fields = {"folds": self.cv} if isinstance(self.cv, Integral | str) else self.cv
        if fields is None or isinstance(fields, Mapping):
            return dict(fields or {}) | ({} if groups is None else {"groups": np.asarray(groups)})
        splitter = check_cv(self.cv, y, classifier=is_classifier(self))
        rows = np.arange(len(y))
        splits = [(rows[train], rows[test]) for train, test in splitter.split(X, y, groups)]
        held = np.concatenate([test for _, test in splits])
        # Plain folds make a shorter request. Each fits all the rows that it does not score, once.
        complementary = all(_is_partition(split, len(y)) for split in splits)
        if len(splits) > 1 and complementary and _is_partition([held], len(y)):
            folds = np.repeat(range(len(splits)), [len(test) for _, test in splits])
            return {"folds": folds[held.argsort()]}
        return {"splits": [{"train": train, "test": test} for train, test in splits]}

    def _fit(self, X: Any, y: NDArray[Any], rows: Mapping[str, Any], **changes: Any) -> Self:
        """`rows` has what `fit` was given for each row."""
        fields = self.get_params(deep=False) | changes
        tuned = any(isinstance(fields.get(name), str) for name in AUTOMATIC)
        del fields["client"]
        fields = plain(fields | {"cv": self._cv(X, y, rows["groups"]) if tuned else None})
        solver, impute = fields.pop("solver") or {}, fields.pop("impute")
        if hasattr(self, "feature_names_in_"):
            names = {"feature_names": self.feature_names_in_.tolist()}
            for name in fields.keys() & UNNAMED.keys():
                fields[name] = by_name(fields[name], names, name)
        fields |= {"type": self._type, "data": {"X": X, "y": y, "impute": impute}}
        if rows["sample_weight"] is not None:
            fields["sample_weight"] = _check_sample_weight(rows["sample_weight"], X)
        if rows.get("offset") is not None:
            fields["offset"] = np.asarray(rows["offset"], dtype=float)
        # A search fits on many copies of the data, which a server need not keep.
        run = solve if self.client is None else partial(self.client.solve, keep=False)
        result = run(fields, **solver)
        if not result.solution:
            raise RuntimeError(result.message)
        if result.status != "converged":
            warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
        for text in result.warnings:
            warnings.warn(text, UserWarning, stacklevel=3)
        self.result_, self.chosen_, self.path_ = result, result.chosen, result.path
        self.n_iter_ = result.iterations + (result.polish_steps or 0)
        self.intercept_ = result.solution["intercept"][()]
        self._has_offset = "offset" in fields
        if "coef" in result.solution:
            self.coef_ = result.solution["coef"].T
        return self

    def _predicted(self, X: Any, offset: Any = None) -> Mapping[str, Any]:
        """Predict in this process, unless the model is a kernel SVM that a server has fitted."""
        check_is_fitted(self)
        X = self._checked(X, reset=False)
        result = self.result_
        problem = PROBLEMS[self._type]
        if self._has_offset and offset is None:
            raise _missing_offset()
        if offset is not None and not self._has_offset:
            raise ValueError("the model was fitted without an offset, so it takes none here")
        if isinstance(result, Result):
            arrays, details = result.arrays, result.details
        elif "coef" in result.solution:
            known = {
                "classes": result.classes,
                "fills": result.fills,
                "loss": getattr(self, "loss", None),
            }
            arrays, details = result.solution, {k: v for k, v in known.items() if v is not None}
        else:
            return (self.client.job(result.id) if self.client else result.job).predict(X)
        assert issubclass(problem, Learning)
        if offset is not None:
            offset = to_vector(
                to_numbers(np.asarray(offset), "offset"), "offset", X.shape[0], "rows"
            )
        return problem.predict(
            arrays, details, problem.completed(details, to_numbers(X, "X")), offset
        )


@_parameters
class _Linear(_Estimator):
    intercept: bool = True
    blocks: int | None = None
    distributed: bool = False


@_parameters
class _Penalised(_Linear):
    l1: Weight = 1.0
    l2: Weight = 0.0
    penalty_factors: Any = None
    coef_lower: Any = None
    coef_upper: Any = None
    feature_groups: Any = None

    @property
    def penalty(self) -> str:
        """`SelectFromModel` keeps the nonzero features of a model whose penalty is `l1`."""
        return "l1" if self.l1 else "l2"


@_parameters
class ElasticNet(RegressorMixin, _Penalised):  # type: ignore[misc]
    """Regression with l1 and l2 regularisers, and the squared, Huber, quantile, Poisson or
    Tweedie loss."""

    loss: str = "squared"
    delta: Weight = 1.0
    level: float = 0.5
    power: float = 1.5

    _type = "elastic_net"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in ("poisson", "tweedie")
        tags.target_tags.multi_output = self.loss == "squared"
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None
    ) -> Self:
        """With the squared loss, y may have a column for each of several targets."""
        X, y = self._checked(X, y, y_numeric=True, multi_output=self.loss == "squared")
        return self._fit(X, y, {"sample_weight": sample_weight, "groups": groups, "offset": offset})

    def predict(self, X: Any, offset: Any = None) -> NDArray[Any]:
        return np.asarray(self._predicted(X, offset)["predictions"])

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """R² of the predictions."""
        return float(r2_score(y, self.predict(X, offset), sample_weight=sample_weight))


@_parameters
class _Classifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    class_weight: Any = None

    __metadata_request__decision_function: ClassVar = {"offset": True}

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None
    ) -> Self:
        """The problem sees each label's place, as a label may be of any type. Only logistic
        regression takes an `offset`."""
        X, y = self._checked(X, y)
        check_classification_targets(y)
        labels, codes = np.unique(y, return_inverse=True)
        weights = self.class_weight
        if isinstance(weights, Mapping):
            places = {name: Labels(labels.tolist()).position(name) for name in weights}
            if unknown := [name for name, place in places.items() if place < 0]:
                # These rows may be a fold's, which can lack a rare class.
                message = f"class_weight names {unknown}, which are not among the classes"
                warnings.warn(message, UserWarning, stacklevel=2)
            weights = {places[name]: x for name, x in weights.items() if name not in unknown}
        rows = {"sample_weight": sample_weight, "groups": groups, "offset": offset}
        self._fit(X, codes, rows, class_weight=weights)
        self.classes_ = labels[self.result_.classes]
        self._labels = labels
        self.intercept_ = np.atleast_1d(self.intercept_)
        if hasattr(self, "coef_"):
            self.coef_ = np.atleast_2d(self.coef_)
        return self

    def decision_function(self, X: Any, offset: Any = None) -> NDArray[Any]:
        return np.asarray(self._predicted(X, offset)["scores"])

    def predict(self, X: Any, offset: Any = None) -> NDArray[Any]:
        codes = self._predicted(X, offset)["predictions"]
        return np.asarray(self._labels[codes])

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The accuracy of the predictions."""
        return float(accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight))


@_parameters
class LogisticRegression(_Classifier, _Penalised):
    """With l1 and l2 penalties; multinomial for more than two classes."""

    _type = "logistic_regression"

    __metadata_request__predict_proba: ClassVar = {"offset": True}
    __metadata_request__predict_log_proba: ClassVar = {"offset": True}

    def predict_proba(self, X: Any, offset: Any = None) -> NDArray[Any]:
        chances = np.asarray(self._predicted(X, offset)["probabilities"])
        return chances if chances.ndim == 2 else np.column_stack([1 - chances, chances])

    def predict_log_proba(self, X: Any, offset: Any = None) -> NDArray[Any]:
        """From the scores, so that it stays finite where a probability underflows."""
        scores = self.decision_function(X, offset)
        if scores.ndim == 1:
            scores = np.column_stack([np.zeros(len(scores)), scores])
        return np.asarray(log_softmax(scores, axis=1))


@_parameters
class LinearSVC(_Classifier, _Linear):
    """With the hinge loss and an unpenalised intercept; one against the rest."""

    C: Weight = 1.0

    _type = "linear_svm"


@_parameters
class SVC(_Classifier):
    """One against one."""

    C: Weight = 1.0
    kernel: str = "rbf"
    kernel_gamma: Weight | None = None
    degree: int = 3
    coef0: float = 0.0

    _type = "kernel_svm"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags
