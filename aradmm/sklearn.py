"""scikit-learn estimators. Their parameters are the problems' fields, so losses are summed.

They solve in this process, or on a server with `client=`. `solver` holds any `solver` fields.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from aradmm.client import Client
from aradmm.encode import plain
from solvers import Result, solve
from solvers.inputs.arrays import to_numbers
from solvers.inputs.labels import Labels
from solvers.problems import PROBLEMS
from solvers.problems.learning.problem import Learning

__all__ = ["SVC", "ElasticNet", "LinearSVC", "LogisticRegression"]
Weight = float | str
_parameters = dataclass(eq=False, repr=False, kw_only=True)


@_parameters
class _Estimator(BaseEstimator):  # type: ignore[misc]
    standardize: bool = False
    impute: bool = False
    cv: Any = None
    """A count of folds, a splitter, or the fields of `problem.cv`."""
    solver: Mapping[str, Any] | None = None
    client: Client | None = None

    _type: ClassVar[str]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self.impute is True
        return tags

    def _checked(self, X: Any, y: Any = "no_validation", **more: Any) -> Any:
        finite = "allow-nan" if self.impute else True
        return validate_data(
            self, X, y, accept_sparse="csr", dtype=float, ensure_all_finite=finite, **more
        )

    def _cv(self, X: Any, y: NDArray[Any]) -> Any:
        if self.cv is None or isinstance(self.cv, Mapping):
            return self.cv
        if isinstance(self.cv, int):
            return {"folds": self.cv}
        folds, seen = np.zeros((2, len(y)), dtype=int)
        for fold, (_, held) in enumerate(check_cv(self.cv).split(X, y)):
            folds[held], seen[held] = fold, seen[held] + 1
        if (seen != 1).any():
            raise ValueError("cv must hold each row out exactly once")
        return {"folds": folds}

    def _fit(self, X: Any, y: NDArray[Any], sample_weight: Any, **changes: Any) -> Self:
        tuned = "auto" in [
            value for value in self.get_params(deep=False).values() if isinstance(value, str)
        ]
        fields = plain(
            self.get_params(deep=False) | changes | {"cv": self._cv(X, y) if tuned else None}
        )
        del fields["client"]
        solver, impute = fields.pop("solver") or {}, fields.pop("impute")
        fields |= {"type": self._type, "data": {"X": X, "y": y, "impute": impute}}
        if sample_weight is not None:
            fields["sample_weight"] = _check_sample_weight(sample_weight, X)
        result = (solve if self.client is None else self.client.solve)(fields, **solver)
        if not result.solution:
            raise RuntimeError(result.message)
        if result.status != "converged":
            warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
        self.result_, self.chosen_, self.path_ = result, result.chosen, result.path
        self.n_iter_ = result.iterations + (result.polish_steps or 0)
        self.intercept_ = result.solution["intercept"][()]
        if "coef" in result.solution:
            self.coef_ = result.solution["coef"].T
        return self

    def _predicted(self, X: Any) -> Mapping[str, Any]:
        check_is_fitted(self)
        X, result, problem = self._checked(X, reset=False), self.result_, PROBLEMS[self._type]
        if not isinstance(result, Result):
            return result.job.predict(X)
        assert issubclass(problem, Learning)
        X = problem.completed(result.details, to_numbers(X, "X"))
        return problem.predict(result.arrays, result.details, X)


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


@_parameters
class ElasticNet(RegressorMixin, _Penalised):  # type: ignore[misc]
    """Regression with l1 and l2 penalties, and the squared, Huber, quantile or Poisson loss."""

    loss: str = "squared"
    delta: float = 1.0
    level: float = 0.5

    _type = "elastic_net"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = self._checked(X, y, y_numeric=True)
        return self._fit(X, y, sample_weight)

    def predict(self, X: Any) -> NDArray[Any]:
        return np.asarray(self._predicted(X)["predictions"])


@_parameters
class _Classifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    class_weight: Any = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """The problem sees each label's place, as a label may be of any type."""
        X, y = self._checked(X, y)
        check_classification_targets(y)
        labels, codes = np.unique(y, return_inverse=True)
        weights = self.class_weight
        if isinstance(weights, Mapping):
            places = {name: Labels(labels.tolist()).position(name) for name in weights}
            if unknown := [name for name, place in places.items() if place < 0]:
                raise ValueError(f"class_weight names {unknown}, which are not among the classes")
            weights = {places[name]: weight for name, weight in weights.items()}
        self._fit(X, codes, sample_weight, class_weight=weights)
        result = self.result_
        kept = result.details["classes"] if isinstance(result, Result) else result.classes
        self.classes_, self._labels = labels[kept], labels
        self.intercept_ = np.atleast_1d(self.intercept_)
        if hasattr(self, "coef_"):
            self.coef_ = np.atleast_2d(self.coef_)
        return self

    def decision_function(self, X: Any) -> NDArray[Any]:
        return np.asarray(self._predicted(X)["scores"])

    def predict(self, X: Any) -> NDArray[Any]:
        codes = self._predicted(X)["predictions"]
        return np.asarray(self._labels[codes])


@_parameters
class LogisticRegression(_Classifier, _Penalised):
    """With l1 and l2 penalties; multinomial for more than two classes."""

    _type = "logistic_regression"

    def predict_proba(self, X: Any) -> NDArray[Any]:
        chances = np.asarray(self._predicted(X)["probabilities"])
        return chances if chances.ndim == 2 else np.column_stack([1 - chances, chances])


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
