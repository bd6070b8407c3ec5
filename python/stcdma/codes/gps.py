"""The C/A codes of GPS L1, as IS-GPS-200 defines them. Each satellite is one user."""

from functools import cache

import numpy as np

from .._util.arrays import Array

LENGTH = 1023
#: The stages that each shift register feeds back.
_G1, _G2 = (3, 10), (2, 3, 6, 8, 9, 10)
#: Chips by which G2 is delayed, for PRN 1 to 32.
_DELAYS = (
    *(5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258),
    *(469, 470, 471, 472, 473, 474, 509, 512, 513, 514, 515, 516, 859, 860, 861, 862),
)
PRNS = range(1, len(_DELAYS) + 1)


def bits(prn: int) -> Array:
    """Return one satellite's code, as 0 and 1."""
    return _register(_G1) ^ np.roll(_register(_G2), _DELAYS[prn - 1])


@cache
def _register(stages: tuple[int, ...]) -> Array:
    output = [1] * max(stages)
    while len(output) < LENGTH:
        output.append(sum(output[-stage] for stage in stages) % 2)
    return np.array(output)
