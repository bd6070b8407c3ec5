"""Several orthogonal codes for one link, from one user's own."""

from typing import Any

import numpy as np
from scipy.linalg import hadamard

from .._util import checks
from .._util.arrays import Array
from .book import as_codes


def parallel_codes(codes: Any = None, parallel: int = 1) -> Array:
    """Return a user's codes times each of the first rows of Sylvester's Hadamard matrix.

    Args:
        codes: Shape (tx, N). For more than one row, N must be a power of two.
        parallel: How many rows, from 1 to N.

    Returns:
        +1/-1, shape (parallel, tx, N). The first is the user's own.

    >>> parallel_codes([[1, 1, 1, -1]], 2)[:, 0]
    array([[ 1,  1,  1, -1],
           [ 1, -1,  1,  1]])
    """
    signs = np.sign(as_codes(codes)).astype(int)
    length = signs.shape[1]
    if checks.integer("parallel", parallel, 1, length, "the code length") == 1:
        return signs[None]
    if length & (length - 1):
        raise ValueError(
            "parallel codes come from Sylvester's Hadamard matrix, so the code length must be a "
            f"power of two, got {length}"
        )
    return signs * hadamard(length)[: int(parallel), None]
