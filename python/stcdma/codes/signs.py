"""What counts as one user's codes."""

from typing import Any

import numpy as np

from .._util import checks
from .._util.arrays import Array
from .._util.limits import MAX_CODE_LENGTH, MAX_TX_ANTENNAS, MIN_CODE_LENGTH


def as_signs(codes: Any) -> Array:
    """Check codes given as +1/-1 or as 0/1, and return them as +1/-1, shape (tx, N).

    A `Waveform` stands for its own codes.
    """
    if hasattr(codes, "space_time"):
        return np.sign(codes.codes).astype(int)
    try:
        rows = [np.asarray(row) for row in (codes if np.ndim(codes[0]) else [codes])]
    except (TypeError, IndexError, KeyError, ValueError):
        rows = []
    if not rows or any(row.ndim != 1 or row.dtype.kind not in "biufc" for row in rows):
        raise ValueError(
            f"codes must be rows of numbers, one per transmit antenna, got {checks.shown(codes)}"
        )
    if len(rows) > MAX_TX_ANTENNAS:
        raise ValueError(
            f"codes must have 1 to {MAX_TX_ANTENNAS} rows, one per transmit antenna, "
            f"got {len(rows)}"
        )
    if unlike := [len(row) for row in rows if len(row) != len(rows[0])]:
        raise ValueError(
            f"the rows of codes must be of equal length, got {len(rows[0])} and {unlike[0]}"
        )
    checks.integer("the code length", len(rows[0]), MIN_CODE_LENGTH, MAX_CODE_LENGTH)
    values = np.array(rows)
    rule = "codes must hold only +1 and -1, or only 0 and 1"
    stray = np.argwhere(~np.isin(values, (-1, 0, 1)))
    if len(stray):
        row, chip = stray[0]
        value = checks.shown(values[row, chip])
        raise ValueError(f"{rule}, got {value} in row {row + 1}, chip {chip + 1}")
    if not (values == 0).any():
        return np.where(values == 1, 1, -1)
    if (values == -1).any():
        raise ValueError(f"{rule}, got both -1 and 0")
    return np.where(values == 0, 1, -1)
