import numpy as np
import pytest
from sklearn.cross_decomposition import CCA, PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from agent.analysis import regression
from agent.analysis.regression import METHODS, pls, regress
from agent.errors import InputError

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 5)) @ RNG.normal(size=(5, 5)) * [1, 10, 0.1, 3, 1] + 7
Y = X @ RNG.normal(size=(5, 3)) + RNG.normal(size=(40, 3)) * [3, 15, 40]


def test_mlr_agrees_with_scikit_learn():
    ours, theirs = regress(X, Y, "mlr"), LinearRegression().fit(X, Y)
    assert ours.coefficients == pytest.approx(theirs.coef_.T)
    assert ours.intercept == pytest.approx(theirs.intercept_)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_latent_methods_agree_with_scikit_learn(count):
    tight = {"tol": 1e-16, "max_iter": 500}
    scores = CCA(count, **tight).fit(X, Y).transform(X)
    expected = {
        "pcr": make_pipeline(StandardScaler(), PCA(count), LinearRegression()).fit(X, Y).predict(X),
        "pls": PLSRegression(count, **tight).fit(X, Y).predict(X),
        "ccr": LinearRegression().fit(scores, Y).predict(scores),
    }
    for method, predicted in expected.items():
        ours = regress(X, Y, method, count)
        assert (ours.method, ours.components) == (method, count)
        assert ours.predict(X) == pytest.approx(predicted, abs=1e-4)


@pytest.mark.parametrize(("power", "method"), [(0.0, "mlr"), (1.0, "pls"), (300.0, "pcr")])
def test_the_continuum_runs_from_mlr_through_pls_to_pcr(monkeypatch, power, method):
    monkeypatch.setattr(regression, "POWERS", (power,))
    ours = regress(X, Y[:, 0], "continuum", 1)
    assert ours.coefficients == pytest.approx(regress(X, Y[:, 0], method, 1).coefficients, rel=1e-3)


def test_pls_scores_are_orthogonal_and_follow_from_the_inputs():
    x = X - X.mean(axis=0)
    outer = pls(x, Y - Y.mean(axis=0), 3)
    assert x @ outer.R == pytest.approx(outer.T)
    assert np.corrcoef(outer.T.T) == pytest.approx(np.eye(3))


def test_validation_beats_least_squares_on_collinear_inputs():
    rng = np.random.default_rng(1)
    hidden = rng.normal(size=(520, 2))
    x = hidden @ rng.normal(size=(2, 14)) + 0.05 * rng.normal(size=(520, 14))
    truth = hidden @ [[1.0], [-2.0]]
    y = truth + 0.5 * rng.normal(size=(520, 1))
    auto, mlr = (np.std(regress(x[:20], y[:20], m).predict(x[20:]) - truth[20:]) for m in ("auto", "mlr"))
    assert auto < 0.7 * mlr


@pytest.mark.parametrize("method", METHODS)
def test_constant_and_repeated_columns_are_harmless(method):
    x = np.column_stack([X[:, 0], X[:, 0], np.full(40, 0.1)])
    fitted = regress(x, np.column_stack([2 * X[:, 0], np.ones(40)]), method)
    assert fitted.coefficients == pytest.approx(np.array([[1, 0], [1, 0], [0, 0]]))
    assert not regress(x[:, 2], Y, method).coefficients.any()
    assert not regress(X, np.ones(40), method).coefficients.any()


@pytest.mark.parametrize(
    "arguments", [(X, Y[1:]), (X[:2], Y[:2]), (X * np.nan, Y), (X, Y, "ridge"), (X, Y, "pls", 0)]
)
def test_bad_arguments_are_input_errors(arguments):
    with pytest.raises(InputError):
        regress(*arguments)
