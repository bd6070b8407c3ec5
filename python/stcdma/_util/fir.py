"""A filter with real taps on complex samples, for both ends of the link."""

import numpy as np

from .arrays import Array
from .compiler import kernel

#: Taps in one pass over the samples. Their number must be a multiple of this.
PASS = 5


def _add_correlation(line: Array, taps: Array, total: Array) -> None:
    total += np.correlate(line, taps)


@kernel("c8[::1], f4[::1], c8[::1]", plain=_add_correlation)
def add_filtered(line: Array, taps: Array, total: Array) -> None:
    """Add the sum over k of taps[k] line[n + k] to each total[n]."""
    if len(line) != len(total) + len(taps) - 1 or len(taps) % PASS:
        raise ValueError("the samples, the taps and the output do not fit together")
    parts, sums = line.view(np.float32), total.view(np.float32)
    for k in range(0, len(taps), PASS):
        x, a, b, c, d, e = (
            parts[2 * k :],
            taps[k],
            taps[k + 1],
            taps[k + 2],
            taps[k + 3],
            taps[k + 4],
        )
        for n in range(len(sums)):
            sums[n] += a * x[n] + b * x[n + 2] + c * x[n + 4] + d * x[n + 6] + e * x[n + 8]
