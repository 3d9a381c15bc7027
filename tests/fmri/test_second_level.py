import pickle

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm import first_level, second_level
from nilearn.image import concat_imgs
from nilearn.surface import InMemoryMesh
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skwavelm import GroupRegressor
from skwavelm.datasets import write_bids_study
from skwavelm.exceptions import DataWarning
from skwavelm.fmri import FirstLevelModel, SecondLevelModel
from skwavelm.resampling._statistic import Statistic
from skwavelm.resampling._subjects import shuffle_subjects


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return write_bids_study(folder, shape=(9, 9, 7), age_effect=0.05, effect=2, random_state=0)


def fit_subject(study, label, cls=FirstLevelModel):
    bold = next(study.derivatives.glob(f"{label}/func/*_bold.nii.gz"))
    model = cls(t_r=2, noise_model="ar1", mask_img=study.mask_img, subject_label=label[4:])
    return model.fit(bold, next(study.path.glob(f"{label}/func/*_events.tsv")))


@pytest.fixture(scope="module")
def models(study):
    return [fit_subject(study, label) for label in study.participants.participant_id]


@pytest.fixture(scope="module")
def maps(models, tmp_path_factory):
    """The paths of each subject's effects and variances."""
    folder, found = tmp_path_factory.mktemp("maps"), {"effect_size": [], "effect_variance": []}
    for model in models:
        for kind, paths in found.items():
            paths.append(folder / f"sub-{model.subject_label}_{kind}.nii")
            model.compute_contrast("task", output_type=kind).to_filename(paths[-1])
    return tuple(found.values())


def z_of(model, *args, **kwargs):
    return model.compute_contrast(*args, **kwargs).get_fdata()


@pytest.mark.parametrize("contrast", [None, "age"])
@pytest.mark.parametrize("method", ["fdr", "max", "cluster"])
def test_the_known_effects_of_a_written_study_are_found(study, models, method, contrast):
    group = SecondLevelModel(random_state=0).fit(models, study.path / "participants.tsv")
    assert list(group.design_matrix_) == ["age", "sex_M", "intercept"]
    found = group.threshold_contrast(contrast, "task", method, cluster_level=0.005)
    found, active = found.z_score.get_fdata() > 0, study.effect_imgs["task"].get_fdata() > 0
    assert found[active].mean() > (0.3 if method == "max" else 0.7)
    assert found[~active].sum() <= 3
    effect = group.compute_contrast(contrast, "task", output_type="effect_size").get_fdata()
    assert effect[active].mean() == pytest.approx(0.05 if contrast else 2, rel=0.25)


def test_every_form_of_input_gives_one_map(study, models, maps):
    effects, variances = maps
    covariates = study.participants[::-1]
    expected = z_of(SecondLevelModel().fit(models, covariates), "age", "task")
    table = pd.DataFrame({"effects_map_path": effects, "variance_map_path": variances})
    table = table.assign(subject_label=[m.subject_label for m in models], map_name="task")[::-1]
    numbered = covariates.drop(columns="participant_id").assign(subject_label=range(10, 0, -1))
    listed = SecondLevelModel().fit(effects, numbered, variance_maps=variances)
    series = [concat_imgs(paths, dtype=float) for paths in maps]
    stacked = SecondLevelModel().fit(
        series[0], None, listed.design_matrix_, variance_maps=series[1]
    )
    indexed = clone(listed).fit(models, design_matrix=listed.design_matrix_[::-1])
    stored = pickle.dumps(indexed)
    assert b"skwavelm.fmri._" not in stored
    for found in (
        z_of(listed, "age"),
        z_of(stacked, [1, 0, 0]),
        z_of(SecondLevelModel().fit(table, covariates), "age", "task"),
        z_of(pickle.loads(stored), "age", "task"),
    ):
        assert_allclose(found, expected, atol=1e-4)
    assert "SecondLevelModel" in listed._repr_html_()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("fwhm", [None, 6])
@pytest.mark.parametrize("contrast", ["age", "intercept", np.eye(2)])
def test_without_variances_it_is_nilearn(study, maps, contrast, fwhm):
    design = study.participants[["age"]].assign(intercept=1)
    ours, theirs = (
        cls(study.mask_img, smoothing_fwhm=fwhm).fit(maps[0], design_matrix=design)
        for cls in (SecondLevelModel, second_level.SecondLevelModel)
    )
    assert_allclose(z_of(ours, contrast), z_of(theirs, contrast), atol=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_it_takes_nilearns_first_level_models(study):
    labels = study.participants.participant_id[:4]
    models = [fit_subject(study, label, first_level.FirstLevelModel) for label in labels]
    found = [model.compute_contrast("task", output_type="all") for model in models]
    effects, variances = ([f[kind] for f in found] for kind in ("effect_size", "effect_variance"))
    expected = z_of(SecondLevelModel().fit(effects, variance_maps=variances))
    assert_allclose(z_of(SecondLevelModel().fit(models), None, "task"), expected)


def as_gifti(row):
    return nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(row.astype(np.float32))])


def as_cifti(row):
    axes = (
        nib.cifti2.ScalarAxis(["a"]),
        nib.cifti2.BrainModelAxis.from_surface(range(20), 20, "CortexLeft"),
    )
    return nib.Cifti2Image(row[None], axes)


@pytest.mark.parametrize(
    ("wrap", "unwrap"),
    [
        (np.asarray, np.asarray),
        (as_gifti, lambda img: img.agg_data()),
        (as_cifti, lambda img: img.get_fdata()[0]),
        (lambda row: nib.Nifti1Image(row[:, None, None], np.eye(4)), lambda i: i.dataobj[:, 0, 0]),
    ],
)
def test_each_format_uses_the_subjects_that_have_an_element(wrap, unwrap):
    rng = np.random.default_rng(0)
    y, variance = rng.normal(size=(8, 20)), rng.uniform(0.1, 2, (8, 20))
    y[:3, 4] = variance[:3, 4] = 0  # outside three subjects' masks
    model = SecondLevelModel().fit([*map(wrap, y)], variance_maps=[*map(wrap, variance)])
    found = {k: unwrap(v) for k, v in model.compute_contrast(output_type="all").items()}
    expected = GroupRegressor().fit(None, np.where(y, y, np.nan), y_std=variance**0.5)
    assert_allclose(found["p_value"], expected.contrast("intercept", "greater").p_value, atol=1e-5)
    assert_allclose(found["between_variance"], expected.between_var_, atol=1e-5)
    assert_array_equal(found["n_subjects"], expected.n_rows_)
    assert unwrap(model.threshold_contrast(method="max", n_resamples=20).p_adjusted).shape == (20,)


def test_subjects_on_another_grid_are_named_or_resampled(maps, tmp_path):
    effects, variances = (list(paths) for paths in maps)
    expected = z_of(SecondLevelModel().fit(effects, variance_maps=variances))
    for paths in (effects, variances):
        img, paths[0] = nib.load(paths[0]), tmp_path / paths[0].name
        img.as_reoriented([[0, -1], [1, 1], [2, 1]]).to_filename(paths[0])
    with pytest.raises(ValueError, match=r"grid of subject 01 differs.*target_affine"):
        SecondLevelModel().fit(effects, variance_maps=variances)
    moved = SecondLevelModel(target_affine=img.affine, target_shape=img.shape)
    assert_allclose(z_of(moved.fit(effects, variance_maps=variances)), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop([2, 6]), "no row for subjects 03, 07"),
        (lambda table: table.loc[[*range(10), 4]], "more than one row for subject 05"),
        (lambda table: table.assign(age=table.age.drop(1)), "no value of 'age' for subject 02"),
        (lambda table: table.assign(sex=table.sex.drop(9)), "no value of 'sex' for subject 10"),
        (lambda table: table[["age"]][:9], "9 rows .* for 10 subjects"),
        (lambda table: table.assign(name=list("abcdefghij")), "too few"),
    ],
)
def test_a_table_that_does_not_fit_the_subjects_is_refused(study, models, change, message):
    with pytest.raises(ValueError, match=message):
        SecondLevelModel().fit(models, change(study.participants))


def test_a_covariate_is_checked_in_the_rows_of_the_subjects_alone(study, models):
    table = study.participants[["participant_id", "age"]].astype({"age": object})
    table.loc[9, "age"] = "89+"
    assert_allclose(
        SecondLevelModel().fit(models[:9], table).design_matrix_.age, study.participants.age[:9]
    )
    with pytest.raises(ValueError, match=r"'89\+' is not a number.*write n/a"):
        SecondLevelModel().fit(models, table)
    table.loc[9, "age"] = -999
    with pytest.warns(DataWarning, match="row 10, column 'age': -999 looks like a fill value"):
        SecondLevelModel().fit(models, table)
    SecondLevelModel().fit(models[:9], table)


def test_mistakes_are_named(study, models, maps):
    effects, variances = maps
    with pytest.raises(ValueError, match="of another subject"):
        SecondLevelModel().fit(effects, variance_maps=variances[::-1])
    with pytest.raises(ValueError, match="negative values"):
        SecondLevelModel().fit(variances, variance_maps=effects)
    with pytest.raises(ValueError, match="subject 02 are not fitted"):
        SecondLevelModel().fit([models[0], clone(models[1])])
    with pytest.raises(ValueError, match="need a first_level_contrast"):
        SecondLevelModel().fit(models).compute_contrast()
    with pytest.raises(FileExistsError):
        write_bids_study(study.path)
    with pytest.warns(DataWarning, match="more than one map of subject 01"):
        SecondLevelModel().fit([*effects, effects[0]])
    with pytest.warns(DataWarning, match="where 'age' is 0"):
        SecondLevelModel().fit(effects, study.participants).compute_contrast("intercept")
    with pytest.warns(DataWarning, match="count equally"):
        SecondLevelModel(smoothing_fwhm=6).fit(models)
    with pytest.warns(DataWarning, match="With 4 subjects"):
        SecondLevelModel().fit(effects[:4]).threshold_contrast(method="max")


def test_a_subject_without_the_contrast_is_named_and_left_out(models, maps):
    labels = [model.subject_label for model in models]
    table = pd.DataFrame({"subject_label": labels, "effects_map_path": maps[0], "map_name": "a"})
    table.loc[2, "map_name"] = "b"
    with pytest.warns(DataWarning, match="leaves out subject 03"):
        found = z_of(SecondLevelModel().fit(table), None, "a")
    assert_allclose(found, z_of(SecondLevelModel().fit(maps[0][:2] + maps[0][3:])))


@pytest.mark.parametrize("rank", [1, 3])
def test_the_shuffled_statistic_is_that_of_weighted_least_squares(rank):
    rng = np.random.default_rng(0)
    X, y, std = rng.normal(size=(12, 2 + rank)), rng.normal(size=(12, 5)), rng.uniform(0.1, 1, 12)
    y[3, 0] = np.nan
    statistic = Statistic("F", rank, "two-sided")
    found = shuffle_subjects(X[:, 2:], X[:, :2], y, std[:, None], statistic, None, 5, 0).stat
    between = GroupRegressor(fit_intercept=False).fit(X[:, :2], y, y_std=std).between_var_
    for j, has in enumerate(~np.isnan(y.T)):
        whitened = (np.c_[X, y[:, j]] / np.sqrt(std**2 + between[j])[:, None])[has]
        null, full = (
            np.linalg.lstsq(whitened[:, :k], whitened[:, -1], rcond=None)[1][0] for k in (2, -1)
        )
        assert found[j] ** 2 == pytest.approx((has.sum() - 3 - rank / 2) * np.log(null / full))


def test_a_frame_of_regions_keeps_its_labels():
    rng, labels = np.random.default_rng(0), [f"sub-{name}" for name in "abcdefg"]
    y, variance = (pd.DataFrame(a, labels, ["V1", "MT"]) for a in rng.uniform(1, 2, (2, 7, 2)))
    table = pd.DataFrame({"participant_id": labels, "age": rng.normal(size=7)})
    z = SecondLevelModel().fit(y, table[::-1], variance_maps=variance).compute_contrast("age")
    expected = GroupRegressor().fit(table[["age"]], y, variance**0.5).contrast("age").z
    assert_allclose(z[["V1", "MT"]], expected)
    with pytest.raises(ValueError, match="of another subject"):
        SecondLevelModel().fit(y, variance_maps=variance[::-1])


@pytest.mark.parametrize("wrap", [as_gifti, as_cifti])
def test_a_mesh_gives_clusters_and_smoothing(wrap):
    points = np.c_[np.arange(20), np.arange(20) % 2, np.zeros(20)]
    strip = InMemoryMesh(points, np.arange(18)[:, None] + np.arange(3))
    y = np.random.default_rng(0).normal(size=(14, 20)) + 3 * (np.arange(20) < 6)

    def values(img):
        return np.ravel(img.agg_data() if wrap is as_gifti else img.dataobj)

    model = SecondLevelModel(mesh=strip, random_state=0).fit([*map(wrap, y)])
    found = model.threshold_contrast(method="cluster", n_resamples=99).z_score
    assert_array_equal(np.flatnonzero(values(found)), range(6))
    pytest.importorskip("nilearn", "0.14", reason="older ones do not smooth on a surface")
    model.set_params(smoothing_fwhm=4).fit([*map(wrap, y)])
    effect = values(model.compute_contrast(output_type="effect_size"))
    assert np.diff(effect[10:]).std() < 0.6 * np.diff(y.mean(axis=0)[10:]).std()


@pytest.mark.slow
@pytest.mark.parametrize("contrast", [None, "patient", "patient; age"])
def test_family_wise_errors_and_power_with_unequal_errors_and_missing_subjects(contrast):
    rng, n, count = np.random.default_rng(0), 18, 150
    std = np.r_[np.geomspace(0.5, 2, 6), np.geomspace(0.2, 1, 12)][:, None]  # patients move more
    table = pd.DataFrame({"patient": np.arange(n) < 6, "age": rng.uniform(20, 60, n)})
    effect = np.where(table.patient, 3, 0) if contrast else 0.8
    found = []
    for _ in range(count):
        y = (
            rng.normal(size=(n, 30)) * np.hypot(std, 0.2)
            + 0.1 * (contrast is None) * (table.age - table.age.mean()).to_numpy()[:, None]
        )
        y[:, 0] += effect
        y[rng.random(y.shape) < 0.05] = np.nan
        model = SecondLevelModel(random_state=rng)
        model.fit(y, table, variance_maps=std**2 * rng.chisquare(15, y.shape) / 15)
        z = model.threshold_contrast(contrast, method="max", n_resamples=99).z_score
        found.append([z[1:].any(), z[0] > 0])
    false, power = np.mean(found, axis=0)
    assert false < 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / count)
    assert power > 0.4
