import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from skwavelm import WLSRegressor
from skwavelm._tails import f_to_z, t_to_z
from skwavelm.datasets import make_regression
from skwavelm.inference._expression import read_contrast
from skwavelm.noise import FGN

NAMES = ["face", "house", "face upright", "go-left", "2", "<b>"]


@pytest.fixture(scope="module")
def problem():
    X, y = make_regression(200, 5, n_confounds=4, coef=0.2, noise=FGN(0.6), random_state=0)
    return pd.DataFrame(X, columns=NAMES), pd.DataFrame(y, columns=list("abcde"))


@pytest.fixture(scope="module")
def model(problem):
    return WLSRegressor().fit(problem[0], problem[1]["a"])


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("face", [1, 0, 0, 0, 0, 0, 0]),
        (" face-house ", [1, -1, 0, 0, 0, 0, 0]),
        ("face upright - (face + house) / 2", [-0.5, -0.5, 1, 0, 0, 0, 0]),
        ("-go-left + 1e-1*intercept", [0, 0, 0, -1, 0, 0, 0.1]),
        ("2 - 2 * face + <b> * 2", [-2, 0, 0, 0, 1, 2, 0]),
    ],
)
def test_expressions(text, weights):
    assert_allclose(read_contrast(text, NAMES)[0], [weights])


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ("fcae", "did you mean 'face'"),
        ("__import__('os')", "no column"),
        ("face * house", "by numbers"),
        ("face + 1", "constant term"),
        ("face / 0", "divides by zero"),
        ("(face", "not closed"),
        ("face house", "expected"),
        ("", "missing"),
        ("(" * 999, "too deeply"),
        ("face - face", "not all zero"),
        ([1, 0], "6 column"),
        ([np.nan] * 6, "finite"),
        (None, "A contrast is"),
    ],
)
def test_bad_contrasts(model, contrast, message):
    with pytest.raises(ValueError, match=message):
        model.contrast(contrast)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*NAMES, *"+-*/() .e09", "1e999", "intercept"]), max_size=8))
def test_any_text_gives_weights_or_a_value_error(tokens):
    try:
        weights = read_contrast("".join(tokens), NAMES)[0]
    except ValueError:
        return
    assert weights.shape == (1, 7)
    assert np.isfinite(weights).all()


@settings(max_examples=300)
@given(
    st.recursive(
        st.text() | st.floats() | st.integers() | st.none() | st.sampled_from(NAMES),
        lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.sampled_from(NAMES), inner),
        max_leaves=8,
    )
)
def test_any_object_gives_weights_or_a_value_error(contrast):
    try:
        weights = read_contrast(contrast, NAMES)[0]
    except ValueError as error:
        message = str(error)
    else:
        message = "contrast" * bool(weights.shape[1] == 7 and np.isfinite(weights).all())
    assert "contrast" in message


@pytest.mark.parametrize(
    "text",
    ["open({!r}, 'w')", "__import__('pathlib').Path({!r}).touch()", "(" * 5000, "-" * 5000],
    ids=range(4),
)
def test_text_is_never_run(model, tmp_path, text):
    with pytest.raises(ValueError, match="Cannot read the contrast"):
        model.contrast(text.format(str(tmp_path / "made")))
    assert not any(tmp_path.iterdir())


def test_fields_agree_with_each_other(model):
    test = model.contrast("face - house")
    assert all(
        type(v) is float
        for v in (test.effect, test.stderr, test.stat, test.df, test.p_value, test.z)
    )
    assert test.effect == pytest.approx(model.coef_[0] - model.coef_[1])
    assert test.p_value == pytest.approx(2 * stats.t.sf(abs(test.effect / test.stderr), test.df))
    assert test.p_value == pytest.approx(2 * stats.norm.sf(abs(test.z)))
    assert_allclose(test.conf_int(0.9), stats.t.interval(0.9, test.df, test.effect, test.stderr))
    as_f = model.contrast([[1, -1, 0, 0, 0, 0]])
    assert_allclose([as_f.stat, as_f.df, as_f.p_value], [test.stat**2, test.df, test.p_value])
    assert repr(test).startswith("ContrastResult(effect=")


def test_one_sided_tests(model):
    both, greater, less = (
        model.contrast("face", side) for side in ("two-sided", "greater", "less")
    )
    assert greater.p_value == pytest.approx(stats.t.sf(both.stat, both.df))
    assert less.p_value == pytest.approx(1 - greater.p_value)
    assert_allclose(greater.conf_int(0.95), [both.conf_int(0.9)[0], np.inf])
    assert_allclose(less.conf_int(0.95), [-np.inf, both.conf_int(0.9)[1]])


def test_misuse(model, problem):
    for call, message in [
        (lambda: model.contrast(["face", "house"], "less"), "no direction"),
        (lambda: model.contrast("face", "bigger"), "alternative must"),
        (lambda: model.contrast("face").conf_int(95), "such as 0.95"),
        (
            lambda: WLSRegressor(fit_intercept=False).fit(*problem).contrast("intercept"),
            "no intercept",
        ),
        (lambda: model.noise_model(3), "index below 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def log_tail(law, start):
    """Integrate the density relative to its value at the start, where it would underflow."""
    top = law.logpdf(start)
    width = 1e-4 * start / (top - law.logpdf(start * (1 + 1e-4)))
    area = integrate.quad(lambda u: np.exp(law.logpdf(start + width * u) - top), 0, np.inf)[0]
    return top + np.log(width * area)


@pytest.mark.parametrize("df", [4.0, 60.0, 1500.0, 1e6])
@pytest.mark.parametrize("stat", [5.0, 37.0, 45.0, 300.0, 1e9])
def test_z_is_accurate_far_in_the_tail(stat, df):
    found = t_to_z(np.array([stat, -stat]), np.full(2, df))
    z = -special.ndtri_exp(log_tail(stats.t(df), stat))
    assert_allclose(found, [z, -z], rtol=1e-6)
    z = -special.ndtri_exp(log_tail(stats.f(7, df), stat**2))
    assert_allclose(f_to_z(np.array([stat**2]), 7, np.array([df])), z, rtol=1e-6)


def test_z_of_f_is_finite_at_both_ends():
    z = f_to_z(np.array([0, 1e-20, 1e4]), 2, np.full(3, np.inf))
    assert np.isfinite(z).all()
    assert_allclose(z[1:], [stats.norm.ppf(1e-20), -special.ndtri_exp(-1e4)], rtol=1e-6)


def test_summary_in_its_three_forms(model, problem):
    summary, test = model.summary(), model.contrast("go-left")
    expected = [test.effect, test.stderr, *test.conf_int(), test.stat, test.df, test.p_value]
    assert_allclose(summary.to_frame().loc["go-left"].iloc[:8], [*expected, model.hurst_])
    assert f"{test.effect:.4g}" in str(summary)
    assert f"H = {model.hurst_:.3f}" in str(summary)
    assert "<th>&lt;b&gt;</th>" in summary._repr_html_()
    many = WLSRegressor().fit(*problem).summary()
    assert_allclose(many.to_frame().loc["a"], summary.to_frame())
    assert "2 more target" in str(many)


def test_labelled_contrasts_are_read_by_name(model):
    expected = model.contrast("house - face").stat
    assert model.contrast({"house": 1, "face": -1}).stat == expected
    assert model.contrast(pd.Series({"house": 1, "face": -1})).stat == expected
    both = model.contrast(["face", "house"]).stat
    for form in (
        pd.Index(NAMES[:2]),
        np.diag([1, 1, 0, 0, 0, 0]),
        pd.DataFrame({"house": [1, 0], "face": [0, 1]}),
    ):
        assert model.contrast(form).stat == pytest.approx(both)


def test_reordered_targets_are_refused(problem):
    X, y = problem
    with pytest.raises(ValueError, match="columns of y differ"):
        WLSRegressor().fit(X, y).log_likelihood(X, y.iloc[:, ::-1])


def test_a_name_that_a_column_transformer_has_prefixed_is_suggested():
    with pytest.raises(ValueError, match="did you mean 'remainder__soi'"):
        read_contrast("soi", ["sin", "remainder__soi"])
