import datetime
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import elbo

FORMULA = "distance ~ age + Sex + (1|Subject)"


def test_a_seed_gives_the_numbers_of_the_command(growth, children, data, command):
    file = data / "orthodont.csv"
    expected = command("regress", FORMULA, file, "--seed", 3, "--json")["parameters"]
    assert growth.to_dict()["parameters"] == expected
    for rows in (file, pl.read_csv(file), children.to_dict("list"), children.to_records()):
        assert elbo.regress(FORMULA, rows, seed=3, threads=1).to_dict()["parameters"] == expected


def test_priors_and_families_are_those_of_the_command(data, command):
    file, formula = data / "epil.csv", "y ~ lbase + trt"
    flags = "--family negative-binomial --prior-coef normal:0,5 --prior lbase=normal:1,0.5 --json"
    fit = elbo.regress(
        formula,
        file,
        family="negative-binomial",
        prior_coef="normal:0,5",
        prior={"lbase": "normal:1,0.5"},
    )
    expected = command("regress", formula, file, *flags.split())
    assert fit.to_dict()["parameters"] == expected["parameters"]


def test_it_is_saved_as_the_command_saves(growth, children, data, command, tmp_path):
    growth.save(tmp_path)
    theirs = pd.read_csv(io.StringIO(command("predict", tmp_path, data / "orthodont.csv")))
    for fit in (growth, elbo.load(tmp_path), pickle.loads(pickle.dumps(growth))):
        pd.testing.assert_frame_equal(fit.predict(children), theirs)
        assert str(fit) == str(growth)


def test_results_have_names(growth, children):
    assert growth.verdict == "reliable" and "verdict: reliable" in str(growth)
    assert growth["Subject"].shape == (4000, 27)
    assert growth["age"].mean() == pytest.approx(growth.summary().loc["age", "mean"])
    assert growth["age"].mean() == pytest.approx(0.66, abs=0.02)
    assert growth.effects(children, "age")["mean"].item() == pytest.approx(0.66, abs=0.02)
    posterior = growth.to_arviz().posterior
    assert np.array_equal(posterior["Subject"].sel(Subject_level="M01")[0], growth["Subject[M01]"])
    assert np.array_equal(posterior["coefficients"].sel(coefficient="age")[0], growth["age"])
    assert "&lt;svg" in growth._repr_html_()
    plain = elbo.regress("distance ~ age", children, loo=True)
    assert list(elbo.compare({"plain": plain, "mixed": growth}).index) == ["mixed", "plain"]


def test_predictions_line_up_with_their_rows(growth, children):
    rows = children.iloc[[7, 3, 5]].assign(age=[8, np.nan, 14])
    with pytest.warns(elbo.FitWarning, match="NA for 1 row"):
        predicted = growth.predict(rows, type="mean")
    assert list(predicted.index) == [7, 3, 5]
    assert list(predicted["mean"].isna()) == [False, True, False]
    new = pl.DataFrame({"age": [10], "Sex": ["Male"]})
    assert growth.predict(new, population=True)["mean"].item() == pytest.approx(24.3, abs=0.3)


def test_missing_values_of_every_kind_are_those_of_a_file(children, tmp_path):
    frame = children.astype({"age": "Int64", "Sex": "string", "Subject": "category"})
    frame = frame.assign(tall=pd.array(children["distance"].shift(9, fill_value=0) > 24, "boolean"))
    for row, column in enumerate(["distance", "age", "Sex", "Subject", "tall"]):
        frame.loc[row, column] = None
    frame.to_csv(tmp_path / "gaps.csv", index=False)
    fits = []
    for rows in (
        tmp_path / "gaps.csv",
        frame,
        frame.astype(object),
        pl.read_csv(tmp_path / "gaps.csv"),
    ):
        with pytest.warns(elbo.FitWarning, match="dropped 5 rows of 108"):
            fits.append(elbo.regress(FORMULA + " + tall", rows).summary())
        pd.testing.assert_frame_equal(fits[-1].sort_index(), fits[0].sort_index())


@pytest.fixture(scope="module")
def doses():
    rng = np.random.default_rng(0)
    rank = rng.integers(3, size=300)
    return {"dose": np.array(["low", "mid", "high"])[rank], "y": rng.normal(2.0 * rank)}


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_categories_keep_their_order(doses, library, command, tmp_path):
    order = ["none", "low", "mid", "high"]
    frame = pd.DataFrame(doses).astype({"dose": pd.CategoricalDtype(order)})
    if library == "polars":
        frame = pl.DataFrame(doses).cast({"dose": pl.Enum(order)})
    fit = elbo.regress("y ~ dose", frame, prior={"dosemid": "normal:2,0.01"}, holdout=frame)
    assert list(fit.summary().index) == ["(Intercept)", "dosemid", "dosehigh", "sigma"]
    assert fit["dosehigh"].mean() == pytest.approx(4, abs=0.3) and fit["dosemid"].std() < 0.02
    assert "⟦" not in fit.report() + str(fit)
    fit.save(tmp_path)
    (tmp_path / "new.csv").write_text("dose\nhigh\n")
    mean = command("predict", tmp_path, tmp_path / "new.csv").split()[1].split(",")[0]
    assert float(mean) == pytest.approx(4, abs=0.3)

    ordinal = elbo.regress("dose ~ y", frame, family="ordinal")
    stated = elbo.regress("dose ~ y", doses, family="ordinal", levels=order[1:])
    pd.testing.assert_frame_equal(ordinal.summary(), stated.summary())


def test_dates_are_days_and_numeric_categories_are_levels(doses):
    days = np.arange(300)
    when = [datetime.date(2020, 1, 1) + datetime.timedelta(int(day)) for day in days]
    frame = pd.DataFrame({"y": doses["y"] + days, "day": pd.to_datetime(when)})
    frame["size"] = pd.Categorical(np.resize([8, 4, 6], 300), [8, 6, 4])
    fit = elbo.regress("y ~ day + size", frame)
    assert list(fit.summary().index)[1:4] == ["day", "size6", "size4"]
    assert fit["day"].mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "formula, options, words",
    [
        ("distance ~ agee", {}, "did you mean `age`"),
        ("distance ~ age", {"family": "gauss"}, "give one of: gaussian"),
        ("distance ~ age", {"draws": -1}, "`draws` is -1"),
        ("distance ~ age", {"threads": 0}, "`threads` is 0"),
        ("distance ~ age", {"prior_coef": "normal"}, "`prior_coef`"),
        ("distance ~ age", {"adapter": 1}, 'is for `device="wgpu"`'),
        ("distance ~ age", {"method": "gva"}, 'method="'),
    ],
)
def test_bad_input_names_its_cause(children, formula, options, words):
    with pytest.raises(elbo.InputError, match=words):
        elbo.regress(formula, children, **options)


def test_adapters_are_listed_or_the_feature_is_named():
    try:
        adapters = elbo.adapters()
    except elbo.InputError as error:
        assert "Cargo feature `wgpu`" in str(error)
    else:
        assert [adapter.number for adapter in adapters] == list(range(1, len(adapters) + 1))


def test_wrong_kinds_of_argument_are_refused(children):
    with pytest.raises(TypeError, match="sed"):
        elbo.regress("distance ~ age", children, sed=1)
    with pytest.raises(elbo.InputError, match="3 values in `y` but 2 in `x`"):
        elbo.regress("y ~ x", {"y": [1, 2, 3], "x": [1, 2]})
    with pytest.raises(elbo.InputError, match=r"shape \(2, 2, 2\)"):
        elbo.regress("V1 ~ V2", np.ones((2, 2, 2)))
