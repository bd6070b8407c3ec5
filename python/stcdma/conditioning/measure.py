"""The passes over a chunk that take out its DC, and measure it cell by cell."""

from typing import Any

import numpy as np

from .._util.arrays import Array, squared
from .._util.compiler import kernel


def measure(raw: Array, dc: Array, cell: int) -> tuple[Array, Array, Array]:
    """Return `raw` less `dc`, each cell's mean power over all antennas, and its mean at each."""
    samples, cells = np.empty(raw.shape, raw.dtype), -(-raw.shape[1] // cell)
    powers, means = np.zeros(cells), np.empty((len(raw), cells), complex)
    for antenna, row in enumerate(raw):
        _measure_row(row, dc[antenna], cell, samples[antenna], powers, means[antenna])
    return samples, powers, means


def _measure_in_numpy(
    raw: Array, dc: complex, cell: int, out: Array, powers: Array, means: Array
) -> None:
    np.subtract(raw, raw.dtype.type(dc), out=out)
    starts = np.arange(0, len(raw), cell)
    sizes = np.minimum(len(raw) - starts, cell)
    powers += np.add.reduceat(np.square(out.view(out.real.dtype), dtype=float), 2 * starts) / sizes
    means[:] = np.add.reduceat(out, starts) / sizes


@kernel(
    *(f"{kind}[::1], {kind}, i8, {kind}[::1], f8[::1], c16[::1]" for kind in ("c8", "c16")),
    plain=_measure_in_numpy,
)
def _measure_row(
    raw: Array, dc: complex, cell: int, out: Array, powers: Array, means: Array
) -> None:
    for n in range(len(raw)):
        out[n] = raw[n] - dc
    for index in range(len(powers)):
        part, power, total = out[index * cell : (index + 1) * cell], 0.0, 0j
        for n in range(len(part)):
            value: Any = np.complex128(part[n])
            power, total = power + squared(value), total + value
        powers[index] += power / len(part)
        means[index] = total / len(part)


def _skim_in_numpy(
    raw: Array, first: int, dc: Array, scale: float, cell: int, out: Array
) -> tuple[Array, Array, float]:
    np.subtract(raw[:, first : first + out.shape[1]], dc[:, None].astype("F"), out=out)
    parts = out.view(np.float32)
    parts *= np.float32(scale)
    cells = parts.reshape(len(out), -1, 2 * cell)
    powers = np.einsum("acn,acn->c", cells, cells).astype(float) / (cell * scale**2)
    left = out.mean(axis=1).astype(complex) / scale
    return powers, left, float(squared(left).sum() / powers.mean())


@kernel("c8[:, ::1], i8, c16[::1], f8, i8, c8[:, ::1]", plain=_skim_in_numpy)
def skim(
    raw: Array, first: int, dc: Array, scale: float, cell: int, out: Array
) -> tuple[Array, Array, float]:
    """Fill `out`, of whole cells, with `raw` from `first` on, less `dc` and times `scale`.

    Return the cells' powers, the DC that is left at each antenna, and its share of the power. All
    is in single precision, so they can be trusted only if the scaled samples are near 1.
    """
    count, gain, zero = out.shape[1], np.float32(scale), np.float32(0)
    squares, left = np.zeros(count, np.float32), np.empty(len(out), np.complex128)
    for antenna in range(len(out)):
        source, target = raw[antenna, first:].view(np.float32), out[antenna].view(np.float32)
        dc_real, dc_imag = np.float32(dc[antenna].real), np.float32(dc[antenna].imag)
        real = imag = zero
        for n in range(count):
            x, y = (source[2 * n] - dc_real) * gain, (source[2 * n + 1] - dc_imag) * gain
            target[2 * n], target[2 * n + 1] = x, y
            squares[n] += x * x + y * y
            real, imag = real + x, imag + y
        left[antenna] = complex(real, imag) / (count * scale)
    powers, total, constant = np.empty(count // cell), 0.0, 0.0
    for index in range(len(powers)):
        part, power = squares[index * cell :], zero
        for n in range(cell):
            power += part[n]
        powers[index] = power / (cell * scale * scale)
        total += powers[index]
    for value in left:
        constant += squared(value)
    return powers, left, constant * len(powers) / total
