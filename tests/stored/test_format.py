"""The stored format is plain, versioned, and independent of the constants in the code."""

import copy
import importlib
import io
import pickle

import joblib
import pytest
import skops.io
from numpy.testing import assert_allclose

import skwavelm as sk
from skwavelm import _storage
from skwavelm._storage import _records, _schema
from skwavelm.noise import AR, ARMA, FGN, White, _arma, _catalogue, _family
from tests.stored import freeze
from tests.stored.freeze import answers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X, Y = freeze.data()


@pytest.fixture(scope="module")
def things():
    return freeze.objects(X, Y) + freeze.newer_objects(X, Y)


@pytest.fixture(scope="module")
def expected(things):
    return [answers(thing, X, Y) for thing in things]


def assert_answers(thing, expected, rtol=1e-6):
    for now, then in zip(answers(thing, X, Y), expected, strict=True):
        assert_allclose(now, then, rtol=rtol, atol=1e-9, err_msg=repr(thing))


def test_pickles_name_only_public_paths(things):
    named = set()

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    Listener(io.BytesIO(pickle.dumps(things))).load()
    ours = {name for name in named if name.startswith("skwavelm")}
    assert {"skwavelm.WLSRegressor", "skwavelm.noise.FGN", "skwavelm.wavelet.DWT"} <= ours
    private = {name for name in ours if "._" in name}
    assert private == {"skwavelm._storage.restore"}


def test_every_public_class_has_a_public_path():
    modules = [getattr(sk, name) for name in sk._MODULES]
    for module in [sk, sk.fmri, *modules]:
        for name in getattr(module, "__all__", ()):
            if isinstance(cls := getattr(module, name), type):
                assert "._" not in cls.__module__, f"Apply skwavelm._storage.public to {cls}."
                assert getattr(importlib.import_module(cls.__module__), name) is cls


@pytest.mark.parametrize("kind", _schema.CLASSES)
def test_each_kind_of_record_leads_to_the_home_of_its_class(kind):
    assert _records._kind_of(_records.class_of(kind)) == kind


def through_joblib(thing):
    joblib.dump(thing, file := io.BytesIO())
    return joblib.load(io.BytesIO(file.getvalue()))


def through_skops(thing):
    saved = skops.io.dumps(thing)
    untrusted = skops.io.get_untrusted_types(data=saved)
    assert not [name for name in untrusted if name.startswith("skwavelm") and "._" in name]
    return skops.io.loads(saved, trusted=untrusted)


@pytest.mark.parametrize(
    "trip", [through_joblib, pytest.param(copy.deepcopy, marks=pytest.mark.slow)]
)
def test_every_object_survives(trip, things, expected):
    for thing, then in zip(things, expected, strict=True):
        assert_answers(trip(thing), then)


@pytest.mark.slow
def test_every_estimator_survives_skops(things, expected):
    for thing, then in zip(things, expected, strict=True):
        if hasattr(thing, "fit"):
            assert_answers(through_skops(thing), then)


@pytest.mark.parametrize(
    "model",
    [
        sk.WLSRegressor(AR()),
        sk.WLSRegressor(AR(), pool=True),
        sk.WLSRegressor(FGN() + White()),
        sk.GLSRegressor(ARMA()),
        sk.FilteredRegressor(sk.DWTWhitener("ar1")),
    ],
    ids=repr,
)
def test_other_search_ranges_leave_a_stored_model_alone(model, monkeypatch):
    y = AR(0.5).sample(len(X), 2, 0)
    saved, then = pickle.dumps(model.fit(X, y)), answers(model, X, Y)
    monkeypatch.setattr(_arma, "_REACH", {"ar": 5.0, "coef": 5.0, "ma": 3.0})
    monkeypatch.setattr(_family, "_LOG_RATIO_REACH", 18.0)
    monkeypatch.setattr(_family, "_NODES_PER_AXIS", (1, 120, 40))
    monkeypatch.setattr(FGN, "bounds", {"hurst": (0.01, 0.995)})
    now = answers(pickle.loads(saved), X, Y)
    assert_allclose(now[0], then[0], rtol=1e-12)  # predictions
    assert_allclose(now[-1], then[-1], rtol=1e-9)  # the noise
    if hasattr(model, "contrast"):
        assert_allclose(now[2], then[2], rtol=0.01)  # errors, now read off another lattice


@pytest.mark.parametrize("model", [sk.WLSRegressor("auto"), sk.DWTWhitener("auto")], ids=repr)
def test_another_catalogue_leaves_a_stored_model_alone(model, monkeypatch):
    model.fit(Y) if hasattr(model, "transform") else model.fit(X, Y)
    saved, then, sections = pickle.dumps(model), answers(model, X, Y), _catalogue._sections
    monkeypatch.setattr(_catalogue, "_sections", lambda *given: sections(*given)[:0:-1])
    assert_answers(pickle.loads(saved), then, rtol=1e-12)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(_storage, "FORMAT", _storage.FORMAT + 1)
        model = sk.WLSRegressor(method="fadili").fit(X, Y)
        saved = [pickle.dumps(thing) for thing in (model, FGN(), model.cramer_rao_)]
    for one in saved:
        with pytest.raises(ValueError, match=r"newer skwavelm.*pip install --upgrade"):
            pickle.loads(one)


def test_what_was_added_or_renamed_since_is_filled_in(monkeypatch):
    model = sk.WLSRegressor().fit(X, Y)
    del model.verbose, model.pool
    saved = pickle.dumps(model)
    monkeypatch.setitem(_schema.ADDED, "WLSRegressor", {"pool": "as before"})
    monkeypatch.setitem(_schema.ADDED, "layout", {"new": 3})
    monkeypatch.setitem(_schema.RENAMED, "BaseRegressor", {"coef_": "slopes_"})
    loaded = pickle.loads(saved)
    assert (loaded.verbose, loaded.pool, loaded._fit.layout.new) == (0, "as before", 3)
    assert_allclose(loaded.slopes_, model.coef_)
    assert "coef_" in loaded.__getstate__()


def test_an_unlisted_private_class_is_not_stored():
    model = sk.WLSRegressor().fit(X, Y)
    model.design = model._fit.layout.design()
    with pytest.raises(TypeError, match="does not list it"):
        pickle.dumps(model)
