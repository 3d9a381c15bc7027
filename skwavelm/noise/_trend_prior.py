"""The prior over the catalogue under which trends, and contrasts like them, are tested.

A trend rests on noise slower than any that the residuals show, so the prior decides its test.
This one is near least favourable (Elliott, Müller and Watson 2015, Econometrica 83, 771–811).
Its numbers maximise simulated power at 20 to 1200 rows, subject to the false-positive rates that
examples/benchmarks/trend_power.py checks. They are not beliefs about the noise.
"""

import math

from ._arma import AR
from ._base import Noise

#: The factor on the prior of each kind of member, for noise="auto" and for noise="stationary".
FACTORS = {
    "antipersistent": (9.7, 9.7),
    "white": (180.0, 0.66),
    "long memory": (0.39, 1.5),
    "flicker": (0.52, 0.0),
    "random walk": (6.1, 0.0),
    "beyond a walk": (0.037, 0.0),
    "AR(1)": (2.2, 4.7),
    "slow AR(1)": (1.1, 1.2),
    "smooth": (0.24, 0.43),
    "slow smooth": (0.037, 0.043),
}

#: The hardest noise is a random walk that white noise hides in all but the slowest few cycles of
#: the record. These are its masses, by the number of cycles at which the two spectra cross.
HIDDEN_WALKS = {1: 0.03, 1.5: 0.035, 2.25: 0.1, 3.4: 0.165, 5: 0.025}


def kind_of(part: Noise, span: int) -> str:
    """Return the key in `FACTORS` of the members that are built on this part."""
    if (exponents := part._hurst(part._given_shapes())) is not None:
        if (hurst := exponents[0]) >= 1:
            return "flicker" if hurst < 1.5 else "random walk" if hurst == 1.5 else "beyond a walk"
        return "antipersistent" if hurst < 0.5 else "white" if hurst == 0.5 else "long memory"
    gamma = part._kernel(part._given_shapes(), 2 + span // 8)[0]
    if gamma[1] < 0:
        return "antipersistent"
    kind = "AR(1)" if isinstance(part, AR) and isinstance(part.coef, float) else "smooth"
    return f"slow {kind}" if gamma[-1] > gamma[0] / math.e else kind
