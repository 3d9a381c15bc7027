"""Runs are read as nibabel reads them, and smoothed as nilearn smooths them."""

import gzip

import nibabel as nib
import numpy as np
import pytest
from nilearn.image import smooth_img
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm.fmri import _scans, _volume_files
from skwavelm.fmri._series import prepare_series

VALUES = np.random.default_rng(0).normal(500, 50, (7, 6, 5, 9))


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(_scans, "_BLOCK", 500)
    monkeypatch.setattr(_volume_files, "_PACKED", 97)
    monkeypatch.setattr(_volume_files, "_UNPACKED", 61)


def read(source, fwhm=None):
    scan = _scans.open_scan(source)
    return np.vstack([block for _, block in scan.blocks(fwhm)]).T.reshape(*scan.grid, -1, order="F")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.nii.bz2", "a.img", "a.img.gz", "a.mgz"])
@pytest.mark.parametrize("dtype", ["<i2", ">f4"])
def test_formats_types_and_scaling(name, dtype, tmp_path):
    header = nib.Nifti1Header(endianness=dtype[0])
    header.set_data_dtype(dtype)
    nib.save(nib.Nifti1Image(VALUES, np.eye(4), header), path := tmp_path / name)
    found = read(path)
    assert_allclose(found, nib.load(path).get_fdata(), 1e-7)
    assert found.itemsize <= 4


def test_a_file_of_several_members_with_padding(tmp_path):
    raw = nib.Nifti1Image(VALUES * (VALUES > 580), np.eye(4)).to_bytes()
    packed = gzip.compress(raw[:5001]) + bytes(300) + gzip.compress(raw[5001:]) + bytes(3)
    (path := tmp_path / "a.nii.gz").write_bytes(packed)
    assert_array_equal(read(path), VALUES * (VALUES > 580))


@pytest.mark.parametrize("fault", ["cut", "short", "flipped"])
def test_a_damaged_file_is_refused(fault, tmp_path):
    raw = nib.Nifti1Image(VALUES, np.eye(4)).to_bytes()
    packed = bytearray(gzip.compress(raw[:-8] if fault == "short" else raw, 0))
    packed[-100] ^= fault == "flipped"  # only the checksum can tell
    (path := tmp_path / "a.nii.gz").write_bytes(packed[:-500] if fault == "cut" else packed)
    with pytest.raises(ValueError, match="complete image file"):
        read(path)


@pytest.mark.parametrize("longest", [512, 5])
@pytest.mark.parametrize("fwhm", [5, np.array([30, 0, 4.0])])
def test_smoothing_is_nilearns(fwhm, longest, monkeypatch):
    monkeypatch.setattr(_volume_files, "_LONGEST_PRODUCT", longest)
    img = nib.Nifti1Image(VALUES, np.diag([2, -3, 2.5, 1]))
    assert_allclose(read(img, fwhm), smooth_img(img, fwhm).get_fdata(), 1e-12)
    still = nib.Nifti1Image(np.float32(VALUES[..., [0] * 9]), img.affine)
    assert not np.ptp(read(still, fwhm), axis=3).any()


def test_unusable_voxels_come_with_a_remedy():
    series = np.array([[1, np.nan, -1], [2, 3, 1.0]])
    warning = prepare_series(series, percent=True)
    assert warning.kind == "voxel_values"
    assert "censor" in warning.remedy
    assert "tighter mask" in warning.remedy
