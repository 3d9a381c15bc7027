import pickle
import warnings

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.datasets import load_fsaverage
from nilearn.surface import SurfaceImage
from scipy import ndimage

from skwavelm.datasets import make_fmri
from skwavelm.exceptions import DataWarning
from skwavelm.fmri import FirstLevelModel, SecondLevelModel
from skwavelm.fmri._figures import _on_faces
from skwavelm.fmri._results import Criteria
from skwavelm.fmri._scans import open_scan
from skwavelm.fmri._shift import Shift
from skwavelm.fmri._thresholds import Correction

try:
    from nilearn.glm import save_glm_to_bids
except ImportError:
    from nilearn.interfaces.bids import save_glm_to_bids


def fitted(seed, late=0.0, effect=3, **options):
    data = make_fmri((8, 8, 6), 120, effect=effect, random_state=seed)
    events = data.events[0].assign(onset=lambda table: table.onset + late)
    return FirstLevelModel(noise_model="ar1", **options).fit(data.imgs, events)


@pytest.fixture(scope="module")
def models():
    return [fitted(seed) for seed in range(4)]


@pytest.mark.parametrize("drift", ["cosine", "cosine+trend"])
@pytest.mark.parametrize(("late", "word"), [(4.5, "earlier"), (-3, "later")])
def test_wrong_onsets_get_a_warning_with_their_size(late, word, drift):
    with pytest.warns(DataWarning, match=f"s {word} than the design"):
        model = fitted(0, late, drift_model=drift)
    stored = pickle.loads(pickle.dumps(model))
    assert Shift.of(stored._shift_profile).seconds == pytest.approx(-late, abs=0.4)


def test_right_onsets_and_no_effect_get_no_warning(models):
    assert max(abs(Shift.of(model._shift_profile).seconds) for model in models) < 0.5
    assert Shift.of(fitted(0, 4.5, effect=0)._shift_profile) is None


def test_clusters_and_peaks_match_image_filters():
    z = 12 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(14, 12, 10)), 1)
    scan = open_scan(nib.Nifti1Image(z, np.diag([3.0, 2, 4, 1])))
    elements = scan.elements(np.ones(scan.size, bool))
    result = type("Result", (), {"z": z.ravel()})
    criteria = Criteria(Correction("fdr", 0.05, True, 0, 0.001), min_size=4, min_distance=7)
    found = criteria.apply("", {}, result, 1.0 * (z.ravel() < 1), scan, elements).clusters.peaks

    labels, count = ndimage.label(z >= 1)
    tops = z == ndimage.maximum_filter(z, footprint=ndimage.generate_binary_structure(3, 1))
    expected = [(z[labels == n].max(), (labels == n).sum()) for n in range(1, count + 1)]
    assert [(rows[0][2], rows[0][1]) for rows in found] == sorted(
        (pair for pair in expected if pair[1] >= 4), reverse=True
    )
    assert max(map(len, found)) == 4
    for rows in found:
        places = np.array([row[4:] for row in rows])
        voxels = tuple((places / [3, 2, 4]).astype(int).T)
        assert tops[voxels].all()
        assert len(set(labels[voxels])) == 1
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        assert (distances[np.triu_indices(len(rows), 1)] > 7).all()


def test_a_report_shows_in_a_notebook_with_the_warnings_of_the_fit():
    with pytest.warns(DataWarning):
        model = fitted(0, 4)
    report = model.generate_report({"<b>x": "task"}, height_control="fdr", alpha=0.05)
    page, count = str(report), model.threshold_contrast("task", two_sided=False).z_score.get_fdata()
    assert f"&lt;b&gt;x: {np.count_nonzero(count)} of 160 voxels" in page
    for text in ("over the mean image", "Nothing was shifted", "peak z", "the glover response"):
        assert text in page
    assert report._repr_html_().startswith("<iframe")


@pytest.mark.slow
def test_a_group_report_on_a_given_background(models):
    group, mask = SecondLevelModel().fit(models), models[0].mask_img_
    assert "first subject&#39;s mean image" in str(group.generate_report(None, "task"))
    page = str(group.generate_report(None, "task", bg_img=mask, cluster_threshold=1000))
    assert "over the given image" in page
    assert "no cluster of at least 1000 voxels" in page
    assert "<img" in str(group.generate_report(None, "task", display_mode="x", cut_coords=2))
    away = nib.Nifti1Image(np.ones((3, 3, 3)), nib.affines.from_matvec(np.eye(3), [90, 0, 0]))
    with pytest.raises(ValueError, match="background image"):
        group.generate_report(None, "task", bg_img=away)


@pytest.mark.slow
def test_a_surface_report_has_pictures_and_the_true_vertex():
    mesh, design = (
        load_fsaverage()["inflated"],
        pd.DataFrame({"on": np.arange(40) // 4 % 2, "c": 1}),
    )
    series = np.random.default_rng(0).normal(100, 1, (2, 10242, 40))
    points = mesh.parts["right"].coordinates
    near = np.linalg.norm(points - points[77], axis=1) < 10
    series[1, near] += 4 * design.on.to_numpy()
    series[1, 77] += 20 * design.on.to_numpy()
    img = SurfaceImage(mesh, dict(zip(("left", "right"), series, strict=True)))
    model = FirstLevelModel(noise_model="ols").fit(img, design_matrices=design)
    page = str(model.generate_report("on", height_control="bonferroni", alpha=0.01))
    assert "on the mesh from both sides" in page
    assert f'<th scope="row">1</th><td>{near.sum()}</td>' in page
    assert "<td>right</td><td>77</td>" in page


@pytest.mark.slow
@pytest.mark.parametrize("level", ["first", "second"])
def test_nilearn_exports_both_levels(models, level, tmp_path):
    model, contrast, more = models[0], "task", {}
    if level == "second":
        model, contrast = SecondLevelModel().fit(models), "intercept"
        more = {"first_level_contrast": "task"}
    z = model.compute_contrast(contrast, **more).get_fdata()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # nilearn's own
        save_glm_to_bids(model, contrast, out_dir=tmp_path, prefix="sub-01", **more)
    assert np.allclose(nib.load(next(tmp_path.rglob("*stat-z_*"))).get_fdata(), z)
    assert len(list(tmp_path.rglob("*stat-dof_*"))) == 1
    peaks = pd.read_table(next(tmp_path.rglob("*clusters.tsv")))["Peak Stat"]
    assert peaks.max() == pytest.approx(z.max())
    assert f"Contrast: {contrast}" in next(tmp_path.rglob("*report.html")).read_text("utf-8")
    assert "_reporting_data" not in vars(pickle.loads(pickle.dumps(model)))


def test_a_face_of_a_noise_map_has_the_mean_of_its_corners():
    corners = np.array([[1, 2, -6], [np.nan, 2, 4], [np.nan] * 3])
    np.testing.assert_array_equal(_on_faces(corners, False), [-1, 3, np.nan])
    np.testing.assert_array_equal(_on_faces(corners, True), [-6, 4, np.nan])
