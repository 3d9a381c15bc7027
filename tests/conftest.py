import os
import runpy
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")

os.environ.setdefault("SCIPY_ARRAY_API", "1")  # without it scikit-learn skips one of its checks

EXAMPLES = Path(__file__).parents[1] / "examples"
DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def _one_thread_per_worker():
    import scipy.linalg  # noqa: F401  (loads the BLAS libraries that are to be limited)

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _no_set_up_from_other_tests():
    """A remembered solver would not see the constants that a test patches."""
    from skwavelm._problem._layout import _remembered_design

    _remembered_design.cache_clear()


@pytest.fixture(scope="session")
def data():
    """The folder of reference data. Without it a test skips, or fails in CI."""
    if not DATA.is_dir():
        reason = "the reference data is not at ../shared/data"
        if os.environ.get("SKWAVELM_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return DATA


@pytest.fixture
def script(monkeypatch):
    """Run a file under examples/ and return its globals."""

    def run(name, run_name=None):
        monkeypatch.syspath_prepend((EXAMPLES / name).parent)
        return runpy.run_path(str(EXAMPLES / name), run_name=run_name)

    return run
