import pickle

import nibabel as nib
import nilearn
import numpy as np
import pandas as pd
import pytest
from nibabel import cifti2, gifti
from nilearn import image
from nilearn.glm import compute_fixed_effects, first_level
from nilearn.maskers import NiftiLabelsMasker, NiftiMasker
from nilearn.surface import InMemoryMesh, SurfaceImage
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm.exceptions import DataWarning
from skwavelm.fmri import FirstLevelModel, _scans

pytestmark = pytest.mark.filterwarnings(
    "ignore::skwavelm.exceptions.NoiseModelWarning",
    "ignore:.*Generation of a mask",
    "ignore:.*imgs are being resampled",
    "ignore::FutureWarning",
)
smooths_surfaces = pytest.mark.skipif(
    nilearn.__version__.startswith(("0.12", "0.13")), reason="it cannot smooth surfaces"
)


@pytest.fixture
def run(study):
    """A run with signal up to its edges, in double precision."""
    values = study.imgs[0].get_fdata(caching="unchanged")
    values = np.where(values, values, np.random.default_rng(0).normal(900, 9, values.shape))
    return nib.Nifti1Image(values, study.imgs[0].affine)


def effect(model, run, study):
    return model.fit(run, study.events[0]).compute_contrast("a", output_type="effect_size")


def assert_same(ours, theirs):
    assert_allclose(ours.affine, theirs.affine, atol=1e-4)
    assert_allclose(ours.get_fdata(), theirs.get_fdata(), atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"signal_scaling": (0, 1)},
        {"target_affine": np.diag([4.0, 4, 4]), "smoothing_fwhm": 5},
        {
            "target_affine": nib.affines.from_matvec(4 * np.eye(3), [-5] * 3),
            "target_shape": (4, 4, 3),
        },
    ],
)
def test_nilearns_parameters_give_its_maps(options, run, study, monkeypatch):
    monkeypatch.setattr(_scans, "_BLOCK", 20000)
    theirs = first_level.FirstLevelModel(2, noise_model="ols", mask_img=study.mask_img, **options)
    ours = FirstLevelModel(**theirs.get_params())
    assert_same(effect(ours, run, study), effect(theirs, run, study))
    again = pickle.loads(pickle.dumps(ours))
    assert_array_equal(again.residuals[0].get_fdata(), ours.residuals_[0].get_fdata())


def test_a_width_for_each_axis(run, study, model):
    found = effect(model(t_r=2, smoothing_fwhm=[6, 0, 3]), run, study)
    assert_same(found, effect(model(t_r=2), image.smooth_img(run, [6, 0, 3]), study))


def test_a_mask_on_another_grid_sets_the_grid(run, study):
    mask = image.resample_img(study.mask_img, np.diag([4.0, 4, 4]), interpolation="nearest")
    options = {"t_r": 2, "noise_model": "ols", "mask_img": mask}
    with pytest.warns(DataWarning, match=r"\(8, 8, 6\)\. The runs are resampled"):
        ours = effect(FirstLevelModel(**options), run, study)
    assert_same(ours, effect(first_level.FirstLevelModel(**options), run, study))
    far = nib.Nifti1Image(mask.dataobj, mask.affine + 500 * np.eye(4, k=3))
    with pytest.raises(ValueError, match="do not overlap"):
        FirstLevelModel(2, mask_img=far).fit(run, study.events[0])


def test_a_target_joins_runs_on_different_grids(run, study, model):
    options = {"t_r": 2, "target_affine": run.affine, "target_shape": run.shape[:3]}
    flipped = run.as_reoriented([[0, -1], [1, 1], [2, 1]])
    found = model(**options).fit([run, flipped], [study.events[0]] * 2)
    assert_same(found.compute_contrast("a", None, "effect_size"), effect(model(t_r=2), run, study))


def test_a_masker_gives_its_mask_and_smoothing(run, study, model):
    expected = effect(model(t_r=2, smoothing_fwhm=5), run, study)
    masker = NiftiMasker(study.mask_img, smoothing_fwhm=5)
    assert_same(effect(model(t_r=2, mask_img=masker), run, study), expected)
    assert_same(effect(model(t_r=2, mask_img=masker.fit()), run, study), expected)
    with pytest.warns(DataWarning, match="masker's detrend will not"):
        found = model(mask_img=NiftiMasker(detrend=True)).fit(study.imgs, study.events)
    assert_same(found.mask_img_, study.mask_img)
    with pytest.raises(TypeError, match="To fit regions"):
        model(mask_img=NiftiLabelsMasker(study.mask_img)).fit(study.imgs, study.events)


def test_a_run_may_be_a_list_of_volumes(study, model):
    volumes = [list(nib.four_to_three(img)) for img in study.imgs]
    assert_same(*(effect(model(t_r=2), one, study) for one in (volumes[0], study.imgs[0])))
    fits = (model(t_r=2).fit(runs, study.events) for runs in (volumes, study.imgs))
    assert_same(*(fit.compute_contrast("a") for fit in fits))
    with pytest.raises(ValueError, match="Give t_r"):
        model().fit(volumes[0], study.events[0])
    with pytest.raises(ValueError, match="Volumes 1 and 121 "):
        model().fit([*volumes[0], volumes[0][0].slicer[1:]], study.events[0])


def test_arrays_and_frames_of_regions(study, model, inside):
    expected = inside(model().fit(study.imgs, study.events).compute_contrast("a"))[:5]
    arrays = [inside(img).T[:, :5] for img in study.imgs]
    fit = model(t_r=2, mask_img=np.arange(5) > 0).fit(arrays, study.events)
    assert_allclose(fit.compute_contrast("a"), [0, *expected[1:]], atol=1e-4)
    assert fit.residuals_[0].shape == (120, 5)
    frames = [pd.DataFrame(values, columns=list("vwxyz")) for values in arrays]
    fit = pickle.loads(pickle.dumps(model(t_r=2, mask_img=None).fit(frames, study.events)))
    assert_allclose(fit.compute_contrast("a")[["z", "v"]], expected[[4, 0]], atol=1e-4)
    assert list(fit.threshold_contrast("a", "max", n_resamples=19).z_score.index) == list("vwxyz")
    with pytest.raises(ValueError, match="differ in name or order"):
        fit.fit([frames[0], frames[1].iloc[:, ::-1]], study.events)


def sheet(n=8):
    """Return a flat mesh of n by n vertices, 2 mm apart."""
    corner = np.arange(n * n).reshape(n, n)[:-1, :-1].reshape(-1, 1)
    faces = np.vstack([corner + np.array(steps) for steps in ([0, 1, n], [1, n, n + 1])])
    points = 2.0 * np.array([(*place, 0) for place in np.ndindex(n, n)])
    return InMemoryMesh(np.float32(points), np.int32(faces))


@pytest.fixture
def series(fitted):
    """Series of 160 places, of which the first 16 are active."""
    values = np.random.default_rng(0).normal(100, 1, (120, 160))
    values[:, :16] += 2 * fitted.design_matrices_[0][["a"]].to_numpy()
    return np.float32(values)


@smooths_surfaces
def test_a_mesh_gives_gifti_nilearns_smoothing(series, study, model, tmp_path):
    mesh, options = sheet(), {"t_r": 2, "mask_img": None, "noise_model": "ols"}
    parts = [
        gifti.GiftiDataArray(mesh.coordinates, "pointset"),
        gifti.GiftiDataArray(mesh.faces, "triangle"),
    ]
    nib.GiftiImage(darrays=parts).to_filename(path := tmp_path / "pial.surf.gii")
    run = nib.GiftiImage(darrays=[gifti.GiftiDataArray(row) for row in series[:, :64]])
    whole = SurfaceImage({"left": mesh}, {"left": series[:, :64].T})
    expected = effect(model(**options), image.smooth_img(whole, 5), study).data.parts["left"]
    fit = model(mesh=path, smoothing_fwhm=5, **options)
    assert_allclose(effect(fit, run, study).agg_data(), expected, atol=1e-4)
    found = effect(model(smoothing_fwhm=5, **options), whole, study)
    assert_allclose(found.data.parts["left"], expected, atol=1e-4)
    with pytest.raises(ValueError, match="mesh has 49 vertices, but the runs' surface has 64"):
        model(mesh=sheet(7), **options).fit(run, study.events[0])


def test_both_hemispheres_are_tested_as_one(series, study, model):
    run = {
        side: nib.GiftiImage(darrays=[gifti.GiftiDataArray(row) for row in values])
        for side, values in (("right", series[:, :64]), ("left", series[:, 64:113]))
    }
    fit = model(t_r=2, mask_img=None, mesh={"left": sheet(7), "right": sheet()}, random_state=0)
    fit = pickle.loads(pickle.dumps(fit.fit(run, study.events[0])))
    found = fit.threshold_contrast("a", "cluster", n_resamples=39).z_score
    assert_array_equal(np.flatnonzero(found["right"].agg_data()), np.arange(16))
    assert_array_equal(found["left"].agg_data(), np.zeros(49))


@pytest.fixture
def dense(series):
    """A CIFTI run: 60 vertices of the left side, 64 of the right, and 36 voxels."""
    surface = cifti2.BrainModelAxis.from_surface
    voxels = cifti2.BrainModelAxis.from_mask(np.ones((3, 3, 4)), "thalamus_left", 2 * np.eye(4))
    axis = surface(np.arange(4, 64), 64, "CortexLeft") + surface(np.arange(64), 64, "CortexRight")
    return nib.Cifti2Image(series, (cifti2.SeriesAxis(0, 2, 120), axis + voxels))


def test_a_mesh_gives_cifti_clusters(dense, study, model):
    fit = model(mask_img=None, mesh={"left": sheet(), "right": sheet()}, random_state=0)
    fit = pickle.loads(pickle.dumps(fit.fit(dense, study.events[0])))
    found = fit.threshold_contrast("a", "cluster", n_resamples=39).z_score.get_fdata()[0]
    assert_array_equal(np.flatnonzero(found), np.arange(16))
    graph = fit._runs[0].scan.adjacency(np.ones(160, bool)).toarray() > 0
    assert np.flatnonzero(graph[0]).tolist() == [1, 7, 8]  # vertex 4 touches 3, 5, 11 and 12
    assert np.flatnonzero(graph[124]).tolist() == [125, 128, 136]
    for mesh, message in ((sheet(), "two surfaces"), ({"left": sheet()}, "the right hemisphere")):
        with pytest.raises(ValueError, match=message):
            model(mask_img=None, mesh=mesh).fit(dense, study.events[0])


def test_the_voxels_of_cifti_are_drawn_where_they_lie(dense, study, model):
    fit = model(mask_img=None, mesh={"left": sheet(), "right": sheet()}).fit(dense, study.events[0])
    canvas, places = fit._canvas(None)._below_cortex()
    voxels = np.transpose(np.unravel_index(canvas.elements, canvas.scan.grid, order="F"))
    expected = 2 * dense.header.get_axis(1).voxel[124:]
    assert_array_equal(places, np.arange(124, 160))
    assert_allclose(nib.affines.apply_affine(canvas.scan.affine, voxels), expected)


@smooths_surfaces
def test_cifti_is_smoothed_within_each_structure(dense, study, model):
    level = np.repeat([0, 100, 200], [60, 64, 36])
    dense = nib.Cifti2Image(dense.get_fdata() + level, dense.header)
    options = {"mask_img": None, "signal_scaling": False, "noise_model": "ols"}
    fit = model(mesh={"left": sheet(), "right": sheet()}, smoothing_fwhm=5, **options)
    fit.fit(dense, study.events[0])
    residuals = fit.residuals_[0].get_fdata()
    assert residuals.std(axis=0).max() < 0.6
    assert_allclose((residuals + fit.predicted_[0].get_fdata()).mean(axis=0), 100 + level, atol=1)


def test_the_calls_of_nilearns_example_on_two_runs(study, fitted, inside):
    designs = [pd.DataFrame(design.to_numpy()) for design in fitted.design_matrices_]
    model = FirstLevelModel(mask_img=study.mask_img, noise_model="ols", minimize_memory=False)
    maps = [
        model.fit(img, design_matrices=design, bins=100).compute_contrast([[1, -1]], None, "all")
        for img, design in zip(study.imgs, designs, strict=True)
    ]
    kinds = ([one[kind] for one in maps] for kind in ("effect_size", "effect_variance"))
    pooled = compute_fixed_effects(*kinds, study.mask_img, precision_weighted=True)[0]
    single = model.r_square[0]
    model.fit(study.imgs, design_matrices=designs)
    both = model.compute_contrast([np.array([[1, -1]])] * 2, output_type="effect_size")
    assert_allclose(inside(both), inside(pooled), atol=1e-5)
    assert_same(model.r_square[1], single)
    assert model.predicted[1].shape == study.imgs[1].shape
