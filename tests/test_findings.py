import pickle

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skwavelm import WLSRegressor
from skwavelm._findings import DataError, NotConvergedWarning, with_options
from skwavelm.exceptions import DataWarning, NoiseModelWarning, UnfilteredTargetWarning

CLASSES = DataWarning, NoiseModelWarning, UnfilteredTargetWarning, NotConvergedWarning, DataError


@pytest.mark.parametrize("category", CLASSES)
def test_fields_survive_pickling_and_are_optional(category):
    plain = category("{text}")
    assert (str(plain), plain.kind, plain.targets, plain.remedy) == ("{text}", None, None, None)
    made = category("are odd.", kind="odd", targets=[False, True], rows=[3], remedy="Look.")
    found = pickle.loads(pickle.dumps(made))
    assert str(found) == "1 of 2 target(s) (first: target 1) are odd. Look."
    assert (found.kind, list(found.targets), list(found.rows)) == ("odd", [1], [3])
    assert isinstance(found, ConvergenceWarning) == (category is NotConvergedWarning)


def test_each_reader_gets_its_own_terms():
    remedy = with_options("Use {}.", noise="ar")
    warning = DataWarning("are odd.", targets=[False, True], remedy=remedy)
    command = warning.worded_for("command", ["a", "target 0 {}"])
    assert str(command) == "1 of 2 columns (first: 'target 0 {}') are odd. Use --noise ar."
    fmri = warning.framed("Run 2: ").worded_for("fmri")
    assert str(fmri) == 'Run 2: 1 of 2 voxel(s) are odd. Use noise="ar".'
    assert warning.remedy == 'Use noise="ar".'


def test_a_fit_says_which_targets_and_rows():
    X, y = np.random.default_rng(0).standard_normal((2, 200, 4))
    y[:, 1], y[:, 3] = 1, y[:, 3].cumsum()
    with pytest.warns(UserWarning, match="of 4 target") as caught:
        WLSRegressor("fgn").fit(X, y)
    found = {warning.message.kind: list(warning.message.targets) for warning in caught}
    assert found == {"no_noise": [1], "hurst_at_bound": [3]}
    y[7, 2] = np.nan
    with pytest.raises(ValueError, match="NaN") as error:
        WLSRegressor().fit(X, y)
    assert (list(error.value.targets), list(error.value.rows)) == ([2], [7])
