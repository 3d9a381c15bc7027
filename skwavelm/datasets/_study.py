"""A simulated fMRI study, written as a BIDS data set."""

import json
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._arrays import RandomState, as_generator
from .._extras import require
from ._fmri import make_fmri

_TASK, _SPACE = "demo", "MNI152NLin2009cAsym"
_MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


def write_bids_study(
    path: str | os.PathLike[str],
    n_subjects: int = 10,
    *,
    shape: tuple[int, int, int] = (16, 16, 12),
    n_volumes: int = 120,
    n_runs: int = 1,
    conditions: str | Sequence[str] = "task",
    effect: float = 1.0,
    age_effect: float = 0.0,
    between_std: float = 0.2,
    random_state: RandomState = None,
) -> Bunch:
    """Write a small BIDS study with a known group effect, and derivatives as fMRIPrep names them.

    Each subject is a `make_fmri` block design of the task "demo", at a repetition time of 2 s, with
    noise of 0.5 to 2 percent. The raw and preprocessed images are the same, and the motion
    confounds have no effect on them. Needs the ``fmri`` extra.

    Parameters
    ----------
    path : str or Path
        A folder that is new or empty.
    n_subjects : int, default=10
    shape, n_volumes, n_runs, conditions
        As in `make_fmri`.
    effect : float, default=1.0
        The mean of the subjects' effects at the study's mean age, in percent of the baseline.
    age_effect : float, default=0.0
        Their change with each year of age. Ages run from 20 to 60.
    between_std : float, default=0.2
        Their standard deviation about that line.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    Bunch
        ``path``, ``derivatives``, ``task`` and ``space``; ``participants``, the table with age and
        sex that is in participants.tsv; ``subject_effects``; ``mask_img``; and ``effect_imgs``,
        the true group means by condition.

    Examples
    --------
    >>> import tempfile
    >>> from skwavelm.datasets import write_bids_study
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = write_bids_study(folder, 2, shape=(6, 6, 4), random_state=0)
    >>> study.participants.participant_id.tolist()
    ['sub-01', 'sub-02']
    """
    root, rng, pandas = (
        Path(path).expanduser(),
        as_generator(random_state),
        require("pandas", "fmri"),
    )
    if root.exists() and (root.is_file() or any(root.iterdir())):
        raise FileExistsError(f"{root} is not an empty folder. Choose another.")
    if n_subjects < 1 or not between_std >= 0:
        raise ValueError(
            "A study needs at least one subject, and a between_std of at least 0; got "
            f"{n_subjects!r} and {between_std!r}."
        )
    truth = make_fmri(shape, n_volumes, conditions=conditions, effect=effect, random_state=0)
    labels = [f"sub-{number:02d}" for number in range(1, n_subjects + 1)]
    age, sex = rng.integers(20, 61, n_subjects), np.resize(["F", "M"], n_subjects)
    participants = pandas.DataFrame({"participant_id": labels, "age": age, "sex": sex})
    effects = effect + age_effect * (age - age.mean()) + rng.normal(0, between_std, n_subjects)
    noise = rng.permutation(np.geomspace(0.5, 2, n_subjects))
    derivatives, sidecar = root / "derivatives" / "fmriprep", {"RepetitionTime": truth.t_r}
    options: dict[str, Any] = {"n_runs": n_runs, "conditions": conditions, "random_state": rng}
    for label, own, std in zip(labels, effects, noise, strict=True):
        data = make_fmri(shape, n_volumes, effect=own, noise_std=std, **options)
        for run, (img, events) in enumerate(zip(data.imgs, data.events, strict=True), 1):
            raw, derived = (
                f"{folder / label}/func/{label}_task-{_TASK}_run-{run}"
                for folder in (root, derivatives)
            )
            motion = rng.normal(0, 0.01, (n_volumes, len(_MOTION))).round(6)
            _write(f"{raw}_bold.nii.gz", img)
            _write(f"{raw}_events.tsv", events)
            preprocessed = f"{derived}_space-{_SPACE}_desc-preproc_bold"
            _write(f"{preprocessed}.json", sidecar)
            shutil.copyfile(f"{raw}_bold.nii.gz", f"{preprocessed}.nii.gz")
            _write(f"{derived}_space-{_SPACE}_desc-brain_mask.nii.gz", data.mask_img)
            _write(
                f"{derived}_desc-confounds_timeseries.tsv", pandas.DataFrame(motion, None, _MOTION)
            )
    description = {"Name": "A simulated study", "BIDSVersion": "1.9.0"}
    made_by = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "skwavelm"}]}
    _write(root / "dataset_description.json", description)
    _write(derivatives / "dataset_description.json", description | made_by)
    _write(root / f"task-{_TASK}_bold.json", sidecar | {"TaskName": _TASK})
    _write(root / "participants.tsv", participants)
    return Bunch(
        path=root,
        derivatives=derivatives,
        task=_TASK,
        space=_SPACE,
        participants=participants,
        subject_effects=effects,
        mask_img=truth.mask_img,
        effect_imgs=truth.effect_imgs,
    )


def _write(name: str | Path, content: Any) -> None:
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".json":
        path.write_text(json.dumps(content, indent=2) + "\n", "utf-8")
    elif path.suffix == ".tsv":
        content.to_csv(path, sep="\t", index=False, lineterminator="\n")
    else:
        content.to_filename(path)
