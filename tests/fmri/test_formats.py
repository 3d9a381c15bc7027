import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2, gifti
from nilearn.surface import InMemoryMesh, SurfaceImage
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm.fmri import _scans

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


@pytest.fixture
def series(study, inside):
    return inside(study.imgs[0]).astype(np.float32)


@pytest.fixture
def expected(study, model, inside):
    return inside(model().fit(study.imgs[0], study.events[0]).compute_contrast("a"))


@pytest.mark.parametrize("name", ["run.nii", "run.nii.gz", "run.img"])
@pytest.mark.parametrize("fwhm", [None, 4])
def test_files_are_read_in_blocks_to_the_same_result(
    name, fwhm, study, model, tmp_path, monkeypatch
):
    img = nib.Nifti1Image(study.imgs[0].dataobj, study.imgs[0].affine, study.imgs[0].header)
    img.set_data_dtype(">i2")  # stored with a slope and an offset
    nib.save(img, tmp_path / name)
    loaded = nib.load(tmp_path / name)
    whole = nib.Nifti1Image(loaded.get_fdata(caching="unchanged"), img.affine, img.header)

    def z(source):
        fit = model(smoothing_fwhm=fwhm, mask_img=None)
        return fit.fit(source, study.events[0], None, np.r_[3:50, 60:120]).compute_contrast("a")

    expected = z(whole).get_fdata()
    monkeypatch.setattr(_scans, "_BLOCK", 7 * 8 * 8 * 6)
    for source in (tmp_path / name, loaded):
        assert_allclose(z(source).get_fdata(), expected, atol=1e-4)
    assert not loaded.in_memory


def test_maps_keep_an_oblique_affine_and_its_codes(study, model, tmp_path):
    affine = nib.affines.from_matvec(3 * nib.eulerangles.euler2mat(0.3, 0.1), [5, -7, 2])
    img = nib.Nifti1Image(study.imgs[0].dataobj, affine, study.imgs[0].header)
    img.set_sform(affine, "mni")
    img.set_qform(affine, "scanner")
    fit = model(mask_img=None).fit(img, study.events[0])
    fit.compute_contrast("a; b", output_type="effect_size").to_filename(tmp_path / "map.nii")
    saved = nib.load(tmp_path / "map.nii")
    assert saved.shape == (8, 8, 6, 2)
    assert_allclose([saved.get_sform(), saved.get_qform()], [affine, affine], atol=1e-5)
    assert (saved.header["sform_code"], saved.header["qform_code"]) == (4, 1)


def test_gifti(series, expected, study, model, tmp_path):
    meta = gifti.GiftiMetaData(AnatomicalStructurePrimary="CortexLeft")
    arrays = [gifti.GiftiDataArray(row, meta={"TimeStep": "2000"}) for row in series.T]
    nib.GiftiImage(darrays=arrays, meta=meta).to_filename(path := tmp_path / "run.func.gii")
    mask = nib.GiftiImage(darrays=[gifti.GiftiDataArray(np.float32(np.arange(len(series)) > 9))])
    fit = model(mask_img=mask).fit(path, study.events[0])
    z = fit.compute_contrast("a")
    assert_allclose(z.agg_data(), np.r_[np.zeros(10), expected[10:]], atol=1e-5)
    assert z.meta["AnatomicalStructurePrimary"] == "CortexLeft"
    with pytest.raises(ValueError, match="Clusters need a mesh"):
        fit.threshold_contrast("a", "cluster")
    with pytest.raises(ValueError, match="Smoothing needs a mesh"):
        model(mask_img=None, smoothing_fwhm=4).fit(path, study.events[0])
    with pytest.raises(ValueError, match="one is a Nifti1Image and the other a GiftiImage"):
        model().fit(path, study.events[0])


def test_cifti(series, expected, study, model, tmp_path):
    brain = cifti2.BrainModelAxis.from_surface(np.arange(len(series)), 500, "CortexRight")
    run = nib.Cifti2Image(series.T, (cifti2.SeriesAxis(0, 2, 120), brain))
    run.to_filename(tmp_path / "run.dtseries.nii")
    fit = model(mask_img=None).fit(tmp_path / "run.dtseries.nii", study.events[0])
    fit.compute_contrast("a").to_filename(tmp_path / "z.dscalar.nii")
    z = nib.load(tmp_path / "z.dscalar.nii")
    assert_allclose(z.get_fdata()[0], expected, atol=1e-5)
    assert z.header.get_axis(1) == brain


def test_surface_images_form_clusters_on_their_mesh(series, expected, study, model):
    order, half = np.argsort(-expected), len(series) // 2
    strip = np.arange(half - 2)[:, None] + np.arange(3)
    mesh = InMemoryMesh(np.random.default_rng(0).normal(size=(half, 3)), strip)
    parts = {"left": series[order[:half]], "right": series[order[half:]]}
    img = SurfaceImage({"left": mesh, "right": mesh}, parts)
    fit = model(t_r=2, mask_img=None, random_state=0).fit(img, study.events[0])
    assert_allclose(
        fit.compute_contrast("a").data.parts["right"], expected[order[half:]], atol=1e-5
    )
    p = fit.threshold_contrast("a", "cluster", n_resamples=99).p_adjusted.data.parts["left"]
    assert_array_equal(p[: (expected > 3.5).sum()], 0.01)


@pytest.mark.parametrize("name", ["run.nii", "run.nii.gz"])
@pytest.mark.parametrize("size", [0, 100, 20_000])
def test_a_damaged_file_is_named(name, size, study, model, tmp_path):
    nib.save(nib.Nifti1Image.from_image(study.imgs[0]), path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(ValueError, match=f"Cannot read .*{name}"):
        model(t_r=2).fit(path, study.events[0])


def surface(series, nodes=None, side="CortexLeft"):
    """Make a GIFTI series whose arrays, and not the file, name the hemisphere."""
    arrays = [
        gifti.GiftiDataArray(row, meta={"AnatomicalStructurePrimary": side}) for row in series.T
    ]
    if nodes is not None:
        arrays.insert(0, gifti.GiftiDataArray(np.int32(nodes), "node index"))
    return nib.GiftiImage(darrays=arrays, meta=gifti.GiftiMetaData(TimeStep="2.0"))


def test_a_list_of_vertices_is_no_volume(series, expected, study, model, tmp_path):
    nodes = 2 * np.arange(len(series))
    surface(series, nodes).to_filename(path := tmp_path / "run.func.gii")
    z = model(mask_img=None).fit(path, study.events[0]).compute_contrast("a")
    assert_array_equal(z.darrays[0].data, nodes)
    assert_allclose(z.darrays[1].data, expected, atol=1e-5)
    assert z.meta["AnatomicalStructurePrimary"] == "CortexLeft"
    for other, message in (
        (surface(series, nodes + 1), "different vertices"),
        (surface(series, nodes, "CortexRight"), "CortexLeft and the other CortexRight"),
    ):
        with pytest.raises(ValueError, match=message):
            model(mask_img=None).fit([path, other], study.events)


def test_tiny_p_values_are_not_zero(series, study, model, fitted, tmp_path):
    series = series[:4] + 200 * np.float32(fitted.design_matrices_[0].a)
    axes = cifti2.SeriesAxis(0, 2, 120), cifti2.BrainModelAxis.from_mask(np.ones(4), "CortexLeft")
    fits = [
        model(mask_img=None, noise_model="ols").fit(run, study.events[0])
        for run in (nib.Cifti2Image(series.T, axes), surface(series))
    ]
    dense, single = (fit.compute_contrast("a", output_type="p_value") for fit in fits)
    dense.to_filename(tmp_path / "p.dscalar.nii")
    p = fits[0].estimators_[0].contrast("a", "greater").p_value
    assert 0 < p.min() <= p.max() < 1e-60
    assert_allclose(nib.load(tmp_path / "p.dscalar.nii").get_fdata()[0], p)
    assert_array_equal(single.agg_data(), np.finfo(np.float32).tiny)
    with pytest.raises(ValueError, match="time first"):
        model(mask_img=None).fit(nib.Cifti2Image(series, axes[::-1]), study.events[0])


@pytest.mark.parametrize(("code", "size"), [(74, 1), (15, 1), (9, 1e-3), (11, 1e3), (9, 1)])
def test_units_of_space_and_stray_bits(code, size, study, model):
    run = study.imgs[0]
    other = nib.Nifti1Image(run.dataobj, np.diag([size, size, size, 1]) @ run.affine, run.header)
    other.header["xyzt_units"] = code
    mask = nib.Nifti1Image(study.mask_img.dataobj, other.affine)
    maps = [
        model(mask_img=own, smoothing_fwhm=5).fit(img, study.events[0]).compute_contrast("a")
        for img, own in ((run, study.mask_img), (other, mask))
    ]
    assert_allclose(*(z.get_fdata() for z in maps), atol=1e-3)
