"""A fault in a user's problem or rule gets an error that names its cause."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from aradmm import Splitting, solve
from solvers import InvalidInput
from tests.solvers.problems.own.splittings import data, elastic_net


def halve(target, tau):
    return target / 2 + 1


def spoilt(x):
    return np.where(x == 0, 0, np.nan)


SOUND = {"solve_u": halve, "solve_v": halve, "start": np.zeros((3, 4))}


@pytest.mark.parametrize("name", ["solve_u", "solve_v"])
@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda t, tau: t.T, "returned the shape (4, 3)"),
        (lambda t, tau: t.ravel(), "returned the shape (12,)"),
        (lambda t, tau: t[..., None], "returned the shape (3, 4, 1)"),
        (lambda t, tau: 0.0, "returned the shape ()"),
        (lambda t, tau: None, "not this NoneType"),
        (lambda t, tau: (t, 0), "not this tuple"),
        (lambda t, tau: t * np.nan, "returned NaN"),
        (lambda t, tau: t + np.inf, "returned an infinity"),
        (lambda t, tau: t + 1j, "make `start` complex"),
    ],
)
def test_a_wrong_answer_names_its_function(name, function, reason):
    with pytest.raises(InvalidInput) as error:
        solve(Splitting(**SOUND | {name: function}))
    assert error.value.field == name and reason in error.value.reason


@pytest.mark.parametrize("name", ["solve_u", "solve_v"])
@pytest.mark.parametrize("fault", [lambda x: x * np.nan, lambda x: x[1:]])
def test_a_late_fault_names_its_function(name, fault):
    sound, calls = getattr(elastic_net(*data()), name), []

    def function(target, tau):
        calls.append(tau)
        return fault(sound(target, tau)) if len(calls) == 6 else sound(target, tau)

    with pytest.raises(InvalidInput, match=f"^{name}: returned"):
        solve(elastic_net(*data(), **{name: function}))


@pytest.mark.parametrize(
    ("changes", "field", "reason"),
    [
        ({"solve_u": np.zeros(3)}, "solve_u", "must be a function"),
        ({"start": []}, "start", "is empty"),
        ({"start": [1, np.nan]}, "start", "NaN"),
        ({"start": "zero"}, "start", "array of numbers"),
        ({"b": np.zeros((4, 3))}, "b", "(4, 3), but the constraint has (3, 4)"),
        ({"A": np.ones((5, 12))}, "A", "has 5 rows"),
        ({"A": np.ones((12, 5))}, "solve_u", "A has 5 columns"),
        ({"A": np.ones(12)}, "A", "not of shape (12,)"),
        ({"A": np.fft.fft}, "A", "LinearOperator"),
        ({"A": sparse.eye(12) * np.nan}, "A", "NaN"),
        ({"A": LinearOperator((12, 12), lambda x: x)}, "A", "rmatvec"),
        ({"A": LinearOperator((12, 12), spoilt, lambda x: x)}, "A", "NaN"),
        ({"A": LinearOperator((12, 12), lambda x: x, spoilt)}, "A", "adjoint"),
        ({"B": np.ones((12, 5))}, "B", "has 5 columns"),
        ({"objective": lambda u, v: u}, "objective", "one number"),
        ({"objective": lambda u, v: None}, "objective", "real number, not None"),
    ],
)
def test_parts_that_do_not_fit(changes, field, reason):
    with pytest.raises(InvalidInput) as error:
        solve(Splitting(**SOUND | changes))
    assert error.value.field == field and reason in error.value.reason


def test_a_functions_own_error_is_passed_on():
    with pytest.raises(ZeroDivisionError) as error:
        solve(Splitting(**SOUND | {"solve_v": lambda t, tau: 1 / 0}))
    assert "solve_v" in error.value.__notes__[0]


def test_an_objective_may_be_infinite():
    result = solve(elastic_net(*data(), objective=lambda u, v: np.inf))
    assert (result.status, result.objective) == ("converged", None)
    assert result.solution["v"].any()


def test_there_is_no_gap_to_stop_on():
    with pytest.raises(InvalidInput, match="has no gap; leave stop out"):
        solve(Splitting(**SOUND), stop="gap")
