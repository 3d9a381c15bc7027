"""Where `noise_var_` warns, so does each command that gives its value."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from skwavelm._cli import main
from skwavelm.datasets import make_fmri
from skwavelm.fmri import FirstLevelModel
from skwavelm.noise import FGN

SLOW = "slower than the record"


@pytest.mark.parametrize("hurst", [0.5, 0.98])
def test_the_json_of_a_fit(hurst, tmp_path, capsys):
    y = FGN(hurst).sample(200, 1, np.random.default_rng(0)).ravel()
    pd.DataFrame({"y": y}).to_csv(path := tmp_path / "y.csv", index=False)
    assert not main(["fit", str(path), "--noise", "fgn", "--json"])
    warned = json.loads(capsys.readouterr().out)["warnings"]
    assert any(SLOW in text and "noise_var " in text for text in warned) == (hurst > 0.9)


@pytest.mark.slow
@pytest.mark.parametrize("hurst", [0.3, 0.98])
def test_the_map_of_a_run(hurst, tmp_path):
    data = make_fmri((6, 6, 4), 200, hurst=hurst, random_state=0)
    data.imgs[0].to_filename(run := tmp_path / "bold.nii")
    data.events[0].to_csv(events := tmp_path / "events.tsv", sep="\t", index=False)
    options = "--events", events, "--contrast", "task", "--noise", "fgn", "--out", tmp_path / "out"
    assert not main(["fmri", *map(str, (run, *options))])
    warned = json.loads((tmp_path / "out/settings.json").read_text("utf-8"))["warnings"]
    assert any(SLOW in text and "voxel(s)" in text for text in warned) == (hurst > 0.9)


@pytest.mark.parametrize("count", [1, 20])
def test_a_stray_voxel_is_chance_and_a_region_is_not(count, monkeypatch):
    data = make_fmri((6, 6, 4), 60, hurst=0.5, random_state=0)
    model = FirstLevelModel(noise_model="ols", mask_img=False).fit(data.imgs, data.events)
    monkeypatch.setattr(
        "skwavelm.fmri._maps.is_extrapolated", lambda fit: np.arange(len(fit.status)) < count
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.noise_map("noise_variance")
    assert any(SLOW in str(found.message) for found in caught) == (count > 1)
