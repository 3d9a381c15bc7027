"""What a release pickled still opens, and still answers as it did.

Each file here is frozen; `freeze.py` adds one.
"""

import gzip
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.stored.freeze import answers

FOLDER = Path(__file__).parent
ROOT = FOLDER.parents[1]
RELEASE = "8ced332"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def check(path):
    X, y, stored = pickle.loads(gzip.decompress(Path(path).read_bytes()))
    assert stored
    for name, saved, expected in stored:
        found = answers(pickle.loads(pickle.dumps(pickle.loads(saved))), X, y)
        for now, then in zip(found[: len(expected)], expected, strict=True):
            assert_allclose(now, then, rtol=1e-4, atol=1e-6, err_msg=name)


def python(folder, *arguments):
    """Run Python on the copy of the package in this folder."""
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=folder, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle.gz")), ids=lambda path: path.name)
def test_stored_models_answer_as_they_did(path):
    check(path)


@pytest.mark.slow
def test_a_new_file_can_be_frozen_but_not_twice(tmp_path):
    python(ROOT, "-m", "tests.stored.freeze", path := tmp_path / "new.pickle.gz")
    check(path)
    with pytest.raises(AssertionError, match="FileExistsError"):
        python(ROOT, "-m", "tests.stored.freeze", path)


@pytest.mark.slow
def test_every_kind_of_object_of_the_first_release_opens(tmp_path):
    archive = ["git", "archive", "-o", tmp_path / "old.tar", RELEASE, "skwavelm"]
    if not shutil.which("git") or subprocess.run(archive, cwd=ROOT).returncode:
        pytest.skip("The first release is taken from the repository's history.")
    shutil.unpack_archive(tmp_path / "old.tar", tmp_path / "old")
    python(tmp_path / "old", "-m", "tests.stored.freeze", path := tmp_path / "old.pickle.gz")
    check(path)

    # They also open when the private classes have other names and homes.
    moved = shutil.copytree(ROOT / "skwavelm", tmp_path / "moved" / "skwavelm")
    renames = {"_solvers": "_engine", "Layout": "Arrangement", "Step": "Tick", "Family": "Kin"}
    renames |= {"Grid": "Cells", "PosteriorContrast": "Belief", "_arma": "_rational"}
    renames |= {"_hrf": "_response"}
    for file in moved.rglob("*.py"):
        if file.name not in ("_aliases.py", "_release_0_1.py"):
            text = file.read_text("utf-8")
            file.write_text(re.sub(r"\w+", lambda m: renames.get(m[0], m[0]), text), "utf-8")
    (moved / "_solvers").rename(moved / "_engine")
    (moved / "noise" / "_arma.py").rename(moved / "noise" / "_rational.py")
    (moved / "fmri" / "_hrf.py").rename(moved / "fmri" / "_response.py")
    python(moved.parent, "-c", f"from tests.stored.test_stored import check; check({str(path)!r})")
