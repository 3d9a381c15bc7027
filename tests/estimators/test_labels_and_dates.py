"""Indexes, date columns, fill values and named contrasts, in everything that takes data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm import (
    ARLSRegressor,
    BayesWaveletRegressor,
    DWTWhitener,
    FilteredRegressor,
    WLSRegressor,
)
from skwavelm.exceptions import DataWarning
from skwavelm.hurst import estimate_hurst
from skwavelm.model_selection import GapKFold, compare
from skwavelm.preprocessing import HighPassFilter
from skwavelm.resampling import permutation_test, wavelet_surrogates
from skwavelm.wavelet import DWT

pl, xr = pytest.importorskip("polars"), pytest.importorskip("xarray")
h5py, cftime = pytest.importorskip("h5py"), pytest.importorskip("cftime")

N = 96
MONTHS = pd.date_range("2000-01-01", periods=N, freq="MS").as_unit("ns")
DAYS = ((MONTHS - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy()
x, noise = np.random.default_rng(0).standard_normal((2, N))
y = 2 * x + 0.1 * np.arange(N) + noise
X_DATED, Y_DATED = pd.DataFrame({"x": x}, MONTHS), pd.Series(2 * x + noise, MONTHS)
both_kinds = pytest.mark.parametrize("make", [ARLSRegressor, FilteredRegressor])


#: Once y is shifted against x, the residuals hold later values of x, which gets its own warning.
out_of_step = pytest.mark.filterwarnings("ignore:.*depend on earlier noise")


def kinds(call, *args, **options):
    with pytest.warns(DataWarning) as caught:
        call(*args, **options)
    return [warning.message.kind for warning in caught if warning.category is DataWarning]


@out_of_step
def test_unlike_indexes_are_paired_by_position_and_shown():
    with pytest.warns(DataWarning, match="2000-01-01.* in X and 2000-02-01.* in y") as caught:
        model = WLSRegressor().fit(X_DATED[:-1], Y_DATED[1:])
    assert_array_equal(caught[0].message.rows, np.arange(N - 1))
    assert caught[0].filename == __file__
    assert_allclose(model.coef_, WLSRegressor().fit(x[:-1, None], Y_DATED.to_numpy()[1:]).coef_)


@out_of_step
def test_every_method_compares_the_indexes():
    model, X, late = ARLSRegressor().fit(X_DATED, Y_DATED), X_DATED[:-1], Y_DATED[1:]
    for call in model.score, model.residuals, model.log_likelihood, model.diagnostics:
        assert kinds(call, X, late) == ["unlike_indexes"]
    filtered = FilteredRegressor()
    for call in filtered.fit, filtered.score, filtered.log_likelihood:
        assert kinds(call, X, late) == ["unlike_indexes"]
    assert kinds(permutation_test, X, late, "x", n_resamples=9) == ["unlike_indexes"]
    assert kinds(compare, [model], X, late, cv=2) == ["unlike_indexes"]
    new = X[:2].reset_index(drop=True)
    assert kinds(model.forecast, new, X_past=X, y_past=late) == ["unlike_indexes"]
    shifted = pd.Series(np.arange(N - 1), MONTHS[1:])
    for order in {"time": shifted}, {"runs": shifted // 48}:
        assert kinds(model.fit, X, Y_DATED[:-1], **order) == ["unlike_indexes"]
        assert kinds(estimate_hurst, Y_DATED[:-1], **order) == ["unlike_indexes"]
        assert kinds(DWTWhitener().fit_transform, X, **order) == ["unlike_indexes"]


@pytest.mark.parametrize(
    ("first", "second", "alike"),
    [
        (MONTHS, MONTHS.as_unit("s"), True),
        (MONTHS + pd.Timedelta(days=14), MONTHS.to_period("M"), True),
        (MONTHS.tz_localize("UTC"), MONTHS.tz_localize("UTC").tz_convert("Asia/Tokyo"), True),
        (MONTHS, MONTHS.tz_localize("Asia/Tokyo"), True),
        (MONTHS, pd.RangeIndex(N), True),
        (pd.RangeIndex(N), pd.RangeIndex(1950, 1950 + N), True),
        (pd.RangeIndex(N), pd.RangeIndex(1, N + 1), False),
        (pd.RangeIndex(N + 1).drop(5), pd.RangeIndex(N), False),
        (MONTHS.tz_localize("UTC"), MONTHS.tz_localize("Asia/Tokyo"), False),
        (MONTHS, MONTHS.to_period("M") + 1, False),
        (MONTHS.to_period("M"), MONTHS.to_period("M") + 1, False),
        (pd.RangeIndex(1900, 1900 + N), pd.RangeIndex(1901, 1901 + N), False),
        (pd.RangeIndex(N), pd.RangeIndex(N)[::-1], False),
        (pd.Index([pd.NA, *range(1, N)], "Int64"), pd.RangeIndex(1, N + 1), False),
        (MONTHS.astype(str), MONTHS.shift(1, "MS").astype(str), False),
    ],
)
def test_which_indexes_are_alike(first, second, alike):
    data, fit = (X_DATED.set_axis(first), Y_DATED.set_axis(second)), ARLSRegressor().fit
    if alike:
        assert_allclose(fit(*data).coef_, 2, atol=0.3)
    else:
        assert kinds(fit, *data) == ["unlike_indexes"]


@out_of_step
def test_a_data_array_is_compared_with_a_frame():
    late = xr.DataArray(Y_DATED.to_numpy()[1:], {"time": MONTHS[1:]})
    for model in ARLSRegressor(), FilteredRegressor():
        assert kinds(model.fit, X_DATED[:-1], late) == ["unlike_indexes"]


DATE_COLUMNS = {
    "ns": MONTHS,
    "s": MONTHS.as_unit("s"),
    "zoned": MONTHS.tz_localize("UTC").tz_convert("America/Lima"),
    "period": MONTHS.to_period("M"),
    "date": MONTHS.date,
    "categorical": pd.Categorical(MONTHS),
    "cftime": [cftime.DatetimeGregorian(d.year, d.month, 1) for d in MONTHS],
    "duration": MONTHS - pd.Timestamp(0),
}


@both_kinds
@pytest.mark.parametrize("name", DATE_COLUMNS)
def test_dates_beside_numbers_count_days(make, name):
    X = pd.DataFrame({"date": DATE_COLUMNS[name], "x": pd.array(x, "Float64")})
    before, numbers = X.copy(), np.c_[DAYS, x]
    model, expected = make().fit(X, y), make().fit(numbers, y)
    assert_allclose(model.coef_, expected.coef_, rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), expected.predict(numbers), 1e-6)
    pd.testing.assert_frame_equal(X, before)


FRAMES = {
    "pandas": lambda dates: pd.DataFrame({"date": dates}),
    "mixed": lambda dates: pd.DataFrame({"date": dates, "x": x}),
    "polars": lambda dates: pl.DataFrame({"date": dates, "x": x}),
    "numpy": lambda dates: dates[:, None],
    "xarray": lambda dates: xr.DataArray(dates[:, None].astype("M8[ns]")),
}


@both_kinds
@pytest.mark.parametrize("name", FRAMES)
def test_the_resolution_of_dates_does_not_change_a_prediction(make, name):
    frame, dates = FRAMES[name], MONTHS.to_numpy()
    model = make().fit(frame(dates), y)
    numbers = np.c_[DAYS, x][:, : model.n_features_in_]
    expected = make().fit(numbers, y).predict(numbers)
    for unit in "ns", "us", "D":
        assert_allclose(model.predict(frame(dates.astype(f"M8[{unit}]"))), expected, atol=1e-4)


@pytest.mark.parametrize("name", FRAMES)
def test_nat_is_a_missing_value(name):
    dates = MONTHS.to_numpy().copy()
    dates[7] = "NaT"
    X = FRAMES[name](dates)
    for refuses in WLSRegressor(), FilteredRegressor(), HighPassFilter(20):
        with pytest.raises(ValueError, match=r"NaN.* row 7"):
            refuses.fit(X, y)
    predicted = ARLSRegressor(missing="gap").fit(X, y).predict(X)
    assert_array_equal(np.flatnonzero(np.isnan(predicted)), [7])
    assert np.polyfit(np.arange(8, N), predicted[8:], 1)[0] == pytest.approx(0.1, abs=0.03)


def test_the_unit_of_dates_is_stated():
    mixed, alone = FRAMES["mixed"](MONTHS), FRAMES["pandas"](MONTHS)
    assert "date in days since 1970" in repr(ARLSRegressor().fit(mixed, y).summary())
    model = ARLSRegressor().fit(alone, y)
    assert "date in nanoseconds since 1970" in repr(model.summary())
    assert_allclose(model.coef_, ARLSRegressor().fit(MONTHS.asi8[:, None], y).coef_)
    assert kinds(model.predict, alone.astype("int64")) == ["date_unit"]
    assert kinds(model.fit(mixed.assign(date=DAYS), y).predict, mixed) == ["date_unit"]


def test_a_model_that_kept_no_unit_counts_as_it_did():
    X = FRAMES["pandas"](MONTHS)
    model = ARLSRegressor().fit(X, y)
    del model._date_units
    assert_allclose(model.predict(X), MONTHS.asi8 * model.coef_ + model.intercept_)
    assert kinds(model.predict, X.astype("M8[us]")) == ["date_unit"]


def test_compare_takes_a_date_column():
    tables = [
        compare([ARLSRegressor()], X, y, cv=2) for X in (FRAMES["mixed"](MONTHS), np.c_[DAYS, x])
    ]
    assert_allclose(*(table.log_likelihood for table in tables))


@pytest.mark.parametrize("index", [MONTHS, MONTHS.to_period("M"), MONTHS.tz_localize("CET")])
def test_a_forecast_of_later_dates_warns(index):
    X, target = X_DATED.set_axis(index), Y_DATED.set_axis(index)
    past = {"X_past": X[:30], "y_past": target[:30]}
    model = ARLSRegressor().fit(X, target)
    assert_allclose(
        model.forecast(X[30:33], **past),
        model.forecast(X[30:33], **past, time=index[30:33], time_past=index[:30]),
    )
    for new in X[90:], X[30:40:2], X[10:12]:
        assert kinds(model.forecast, new, **past) == ["irregular_index"]
        assert kinds(model.forecast, new, **past, time_past=index[:30]) == ["irregular_index"]


HOLED = np.delete(np.arange(N + 10), np.s_[40:50])
HOLED_TIMES = {
    "cftime": xr.CFTimeIndex([cftime.Datetime360Day(1 + m // 12, 1 + m % 12, 30) for m in HOLED]),
    "early periods": pd.period_range("1500-01", periods=N + 10, freq="M")[HOLED],
    "dates": pd.Index(pd.date_range("2000", periods=N + 10).date[HOLED]),
    "text": pd.date_range("2000", periods=N + 10).astype(str)[HOLED],
}


@pytest.mark.parametrize("name", HOLED_TIMES)
def test_every_kind_of_date_index_shows_its_holes(name):
    index = HOLED_TIMES[name]
    X, target = X_DATED.set_axis(index), Y_DATED.set_axis(index)
    assert kinds(ARLSRegressor().fit, X, target) == ["irregular_index"]
    assert kinds(estimate_hurst, target) == ["irregular_index"]
    assert kinds(wavelet_surrogates, target, 2) == ["irregular_index"]
    assert kinds(list, GapKFold(2).split(X)) == ["irregular_index"]
    assert kinds(DWTWhitener().fit(X).inverse_transform, X) == ["irregular_index"]
    fits = [ARLSRegressor().fit(X, target, time=time).coef_ for time in (index, HOLED)]
    assert_allclose(*fits)


def test_dates_in_a_column_or_a_level_show_their_holes():
    dates = pd.date_range("2000", periods=N + 10)[HOLED]
    nested = X_DATED.set_axis(pd.MultiIndex.from_arrays([["a"] * N, dates]))
    for X in FRAMES["mixed"](dates), FRAMES["polars"](dates.to_numpy()), nested:
        assert kinds(ARLSRegressor().fit, X, 2 * x + noise) == ["irregular_index"]


def test_a_model_calendar_marks_the_time_dimension():
    values = np.stack([2 * x + noise, x - noise])
    cube = xr.DataArray(values, {"T": HOLED_TIMES["cftime"]}, ("cell", "T"))
    expected = ARLSRegressor().fit(x[:, None], values.T, time=HOLED).coef_
    assert_allclose(ARLSRegressor().fit(x[:, None], cube).coef_, expected)
    found = estimate_hurst(cube, time=cube["T"]).hurst
    assert_allclose(found, estimate_hurst(values.T, time=HOLED).hurst)
    across = xr.DataArray(np.outer(x, noise), dims=("cell", "time"))
    assert kinds(HighPassFilter(20).fit, across) == ["time_not_first"]


TWICE_A_WEEK = np.cumsum([3, 4] * (N // 2))


@pytest.mark.parametrize(
    ("time", "steps"),
    [
        (TWICE_A_WEEK, TWICE_A_WEEK),
        (0.1 * TWICE_A_WEEK, TWICE_A_WEEK),
        (pd.date_range("2024-01-01", periods=400, tz="CET")[TWICE_A_WEEK], TWICE_A_WEEK),
        (
            pd.date_range("2000", periods=300, freq="MS")[np.cumsum([2, 3] * (N // 2))],
            np.cumsum([2, 3] * (N // 2)),
        ),
    ],
)
def test_uneven_gaps_lie_on_their_common_grid(time, steps):
    X, target = np.ones((steps[-1] + 1, 1)), np.full(steps[-1] + 1, np.nan)
    X[steps, 0], target[steps] = x, 2 * x + noise
    found = WLSRegressor().fit(x[:, None], 2 * x + noise, time=time)
    expected = WLSRegressor(missing="gap").fit(X[steps[0] :], target[steps[0] :])
    assert_allclose(found.coef_stderr_, expected.coef_stderr_, rtol=1e-4)


CODINGS = {
    "fill": ("f4", -999, {"_FillValue": np.float32([-999])}),
    "double for single": ("f4", -99.99, {"missing_value": -99.99}),
    "several": ("f8", -2e9, {"missing_value": [-1e9, -2e9]}),
    "packed": ("i2", -32768, {"_FillValue": -32768, "scale_factor": 0.001, "add_offset": 3.0}),
    "unpacked range": ("i2", 32000, {"scale_factor": 0.001, "valid_range": [-20.0, 20.0]}),
    "remark": ("f8", -999, {"_FillValue": -999, "missing_value": "none"}),
    "range": ("f8", 1e5, {"valid_range": [-100, 100]}),
    "least": ("f8", -1e5, {"valid_min": -100}),
}


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as opened:
        yield opened


@pytest.mark.parametrize("name", CODINGS)
def test_fill_values_are_missing(file, name):
    dtype, fill, attributes = CODINGS[name]
    true = np.round(np.c_[2 * x + noise, x - noise], 3)
    coded = (true - attributes.get("add_offset", 0)) / attributes.get("scale_factor", 1)
    coded = (coded.round() if dtype == "i2" else coded).astype(dtype)
    coded[5, 0], true[5, 0] = fill, np.nan
    file["y"], file["one"] = coded, coded[:, 0]
    for variable in file.values():
        variable.attrs.update(attributes)
    sources = [file["y"]]
    if name not in ("range", "least", "unpacked range"):
        labelled = xr.DataArray(coded, dims=("time", "cell"), attrs=attributes)
        sources += [labelled, labelled.chunk()]
    expected = ARLSRegressor(missing="gap").fit(x[:, None], true)
    for source in sources:
        model = ARLSRegressor(missing="gap").fit(x[:, None], source)
        assert_allclose(model.coef_, expected.coef_, atol=1e-4)
        assert_allclose(DWT(N).transform(source), DWT(N).transform(true), atol=1e-4)
    found = estimate_hurst(file["one"], missing="gap").hurst
    assert found == pytest.approx(estimate_hurst(true[:, 0], missing="gap").hurst, abs=1e-4)
    whitener = DWTWhitener().fit(np.c_[x, noise])
    for call in (
        lambda: FilteredRegressor().fit(x[:, None], file["y"]),
        lambda: WLSRegressor().fit(file["y"], y),
        lambda: whitener.transform(file["y"]),
        lambda: whitener.inverse_transform(file["y"]),
    ):
        with pytest.raises(ValueError, match=r"NaN.* row 5"):
            call()


def test_fill_values_are_no_times_or_runs(file):
    file.create_dataset("order", data=np.r_[-999, 1:N], fillvalue=-999)
    hidden = np.arange(N) == 0
    for time in file["order"], np.ma.array(MONTHS.to_numpy(), mask=hidden):
        with pytest.raises(ValueError, match=r"time is .* in row 0"):
            WLSRegressor().fit(x[:, None], y, time=time)
    for runs in file["order"], np.ma.array(["a"] * N, mask=hidden):
        with pytest.raises(ValueError, match="missing labels"):
            WLSRegressor().fit(x[:, None], y, runs=runs)


def test_contrasts_are_read_by_name():
    model = ARLSRegressor().fit(pd.DataFrame({"a b": x, "c-d": DAYS}), y)
    weights, expected = {"c-d": [3.0], "a b": [1.0]}, model.contrast([1, 3]).p_value
    for contrast in (
        "`a b` + 3*`c-d`",
        pl.DataFrame(weights),
        pl.DataFrame([[1.0], [3.0]]),
        [pd.DataFrame(weights).iloc[0]],
        xr.DataArray([3, 1], {"feature": list(weights)}),
        pd.DataFrame(weights).to_records(index=False),
    ):
        assert_allclose(np.log(model.contrast(contrast).p_value), np.log(expected))
    with pytest.raises(ValueError, match=r"no column 'a c'.*'a b'"):
        model.contrast("`a c`")


def test_an_empty_column_is_named():
    with pytest.raises(ValueError, match="column 'empty' of X is missing in 96 of 96"):
        WLSRegressor(missing="gap").fit(X_DATED.assign(empty=np.nan), Y_DATED)


@both_kinds
@pytest.mark.parametrize("X", [None, np.empty((N, 0)), pd.DataFrame(index=MONTHS), np.ones(N)])
def test_the_mean_alone_has_a_remedy(make, X):
    with pytest.raises(ValueError, match=r"column of ones.*fit_intercept=False"):
        make().fit(X, y)


@pytest.mark.parametrize(
    ("make", "dtype", "degree"),
    [
        (WLSRegressor, "f8", 6),
        (ARLSRegressor, "f8", 8),
        (ARLSRegressor, "f4", 4),
        (FilteredRegressor, "f8", 10),
    ],
)
def test_powers_of_raw_years_warn(make, dtype, degree):
    years, powers = 1920.0 + np.arange(N), np.arange(1, degree + 1)
    with pytest.warns(DataWarning, match="Centre"):
        make().fit((years[:, None] ** powers).astype(dtype), noise)
    centred = ((years[:, None] - 1968) / 48) ** powers
    assert np.isfinite(make().fit(np.c_[centred, centred.sum(axis=1)], noise).coef_).all()


def test_targets_may_have_nested_names():
    pytest.importorskip("arviz")
    targets = pd.DataFrame({("a", 1): 2 * x + noise, ("b", 2): x - noise})
    model = BayesWaveletRegressor().fit(x[:, None], targets)
    assert list(model.to_arviz(40).posterior["target"].values) == list(targets)
    assert list(model.summary().to_frame().index[::2]) == [(t, "intercept") for t in targets]


def test_a_forecast_with_an_undated_row_warns():
    model, new = ARLSRegressor().fit(X_DATED, Y_DATED), X_DATED[:2].set_axis([pd.NaT, MONTHS[0]])
    assert kinds(model.forecast, new, X_past=X_DATED, y_past=Y_DATED) == ["irregular_index"]


@pytest.mark.parametrize("container", ["rows", "arrow"])
def test_dates_in_rows_or_an_arrow_table_are_dates(container):
    def wrap(dates):
        if container == "rows":
            return [[date] for date in dates.to_numpy()]
        return pytest.importorskip("pyarrow").table({"date": dates})

    trend, holed = 0.1 * np.arange(N) + noise, MONTHS.where(np.arange(N) != 7)
    model = ARLSRegressor(missing="gap").fit(wrap(holed), trend)
    assert_allclose(model.predict(wrap(MONTHS.as_unit("s"))), 0.1 * np.arange(N), atol=0.5)


def test_a_list_of_masked_rows_keeps_its_mask():
    coded = np.column_stack([noise, noise])
    coded[[3, 50], 0] = -999
    masked = np.ma.masked_equal(coded, -999)
    fits = [ARLSRegressor(missing="gap").fit(x[:, None], t) for t in (list(masked), masked)]
    assert_allclose(fits[0].coef_, fits[1].coef_)
