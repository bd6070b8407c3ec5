"""The header of a `.npy` file, read without loading or unpickling anything."""

from typing import IO

import numpy as np


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return the shape, whether it is in Fortran order, and the type. The data follows."""
    npy = np.lib.format
    try:
        old = npy.read_magic(file) == (1, 0)
        return (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    except Exception as error:  # A damaged header can fail anywhere in Python's parser.
        raise ValueError(f"it is not a valid .npy file ({error})") from None
