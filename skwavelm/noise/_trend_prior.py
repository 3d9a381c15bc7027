"""The prior over the catalogue under which trends, and contrasts like them, are tested.

A trend rests on noise slower than any that the residuals show, so the prior decides its test.
This one is near least favourable (Elliott, Müller and Watson 2015, Econometrica 83, 771–811).
Its numbers maximise simulated power at 20 to 2000 rows, subject to the false-positive rates that
examples/benchmarks/trend_power.py checks. They are not beliefs about the noise.
"""

import math

from ._arma import AR
from ._base import Noise, Shapes

#: The factor on the prior of each kind of member, for noise="auto" and for noise="stationary".
FACTORS = {
    "antipersistent": (12.0, 9.7),
    "white": (106.0, 0.66),
    "long memory": (0.13, 1.5),
    "flicker": (0.66, 0.0),
    "random walk": (4.4, 0.0),
    "beyond a walk": (0.17, 0.0),
    "AR(1)": (1.1, 4.7),
    "slow AR(1)": (4.4, 1.2),
    "smooth": (0.4, 0.43),
    "slow smooth": (0.1, 0.043),
}

#: The hardest noise is a random walk that white noise hides in all but the slowest few cycles of
#: the record. These are its masses, by the number of cycles at which the two spectra cross.
#: On a long record the last mass is repeated at more cycles.
HIDDEN_WALKS = {1: 0.016, 1.5: 0.048, 2.25: 0.057, 3.4: 0.067, 5: 0.0085, 8: 0.004}


def kind_of(part: Noise, shapes: Shapes, span: int) -> str:
    """Return the key in `FACTORS` of the members that are built on this part."""
    if (exponents := part._hurst(shapes)) is not None:
        if (hurst := exponents[0]) >= 1:
            return "flicker" if hurst < 1.5 else "random walk" if hurst == 1.5 else "beyond a walk"
        return "antipersistent" if hurst < 0.5 else "white" if hurst == 0.5 else "long memory"
    gamma = part._kernel(shapes, 2 + span // 8)[0]
    if gamma[1] < 0:
        return "antipersistent"
    kind = "AR(1)" if isinstance(part, AR) and isinstance(part.coef, float) else "smooth"
    return f"slow {kind}" if gamma[-1] > gamma[0] / math.e else kind
