import signal
import threading
import time
import traceback

import numpy as np
import pytest
from scipy import stats

import elbo


def bell(points):
    return -0.5 * np.square(points - 3).sum(axis=1), 3 - points


def test_a_function_is_fitted_on_the_callers_thread():
    threads = set()

    def watched(points):
        threads.add(threading.current_thread())
        return bell(points)

    fit = elbo.fit(watched, {"a": (), "b": (2, 3)}, threads=3)
    assert fit.verdict == "reliable" and threads == {threading.current_thread()}
    assert fit["b"].shape == (4000, 2, 3)
    assert np.allclose(fit.summary()[["mean", "sd"]], [3, 1], atol=0.1)
    assert np.array_equal(elbo.fit(bell, 7, threads=1)["x"][:, 0], fit["a"])


def test_constrained_values_are_reported():
    def log_of_gamma(x):
        with np.errstate(all="ignore"):
            return (3 * x - np.exp(x))[:, 0], 3 - np.exp(x)

    density = elbo.Density(log_of_gamma, {"log": ()}, constrain=lambda x: {"rate": np.exp(x[:, 0])})
    found = elbo.fit(density).summary().loc["rate", ["q2.5", "q50", "q97.5"]]
    assert list(found) == pytest.approx(stats.gamma(3).ppf([0.025, 0.5, 0.975]), rel=0.1)


def test_an_improper_density_warns():
    with pytest.warns(elbo.FitWarning, match="unreliable|not-converged"):
        elbo.fit(lambda x: (np.zeros(len(x)), np.zeros_like(x)), 1, effort=0.01)


@pytest.mark.parametrize("calls", [0, 40])
def test_an_exception_keeps_its_traceback(calls):
    left = iter(range(calls))

    def faulty(points):
        if next(left, None) is None:
            raise ZeroDivisionError("mine")
        return bell(points)

    with pytest.raises(ZeroDivisionError, match="mine") as caught:
        elbo.fit(faulty, 2)
    assert traceback.extract_tb(caught.tb)[-1].name == "faulty"


@pytest.mark.parametrize(
    "function, words",
    [
        (lambda x: (bell(x)[0], x.T), r"gradients must have shape \(1, 2\), not \(2, 1\)"),
        (lambda x: (x, x), r"values must have shape \(1,\), not \(1, 2\)"),
        (lambda x: bell(x)[0], "give a pair"),
        (lambda x: (np.full(len(x), np.nan), x), "give `start`"),
    ],
)
def test_a_wrong_answer_names_its_cause(function, words):
    with pytest.raises(elbo.InputError, match=words):
        elbo.fit(function, 2)


def test_ctrl_c_ends_a_fit_that_has_let_go_of_the_gil():
    rows = np.random.default_rng(0).normal(size=(20_000, 5))

    def interrupt():
        # This thread can only get here during the fit if the GIL is free.
        time.sleep(0.5)
        signal.raise_signal(signal.SIGINT)

    # A process that a shell started in the background ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        elbo.mixture(rows, 20, restarts=10_000)
    assert elbo.fit(bell, 1).verdict == "reliable"


def test_the_structure_of_a_funnel_is_found_from_its_gradients():
    """Forty centred effects with one noisy datum each, against quadrature over their sd."""
    data = np.random.default_rng(0).normal(0, 1.2, size=40)

    calls = []

    def centred(points):
        calls.append(len(points))
        log_sd, effects = points[:, 0], points[:, 1:]
        with np.errstate(all="ignore"):
            variance, squares = np.exp(2 * log_sd), np.square(effects).sum(axis=1)
            misfit = np.square(effects - data).sum(axis=1)
            value = -39 * log_sd - 0.5 * (variance + squares / variance + misfit)
            slopes = data - effects - effects / variance[:, None]
            return value, np.column_stack([squares / variance - variance - 39, slopes])

    fit = elbo.fit(centred, {"log_sd": (), "effects": 40})
    assert fit.verdict == "reliable" and "integrated out" in fit.method
    # The sd enters as a power, so a proposal takes one evaluation and not two.
    assert sum(calls) < 2 * 4000
    sd = np.linspace(1e-4, 4, 4000)
    logs = stats.norm.logpdf(data[:, None], 0, np.hypot(sd, 1)).sum(axis=0) - 0.5 * sd**2
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    exact = np.interp([0.1, 0.5, 0.9], weights.cumsum(), sd)
    assert np.quantile(np.exp(fit["log_sd"]), [0.1, 0.5, 0.9]) == pytest.approx(exact, abs=0.05)
    shrinkage = weights @ (sd**2 / (sd**2 + 1))
    assert fit["effects"].mean(axis=0) == pytest.approx(shrinkage * data, abs=0.07)
