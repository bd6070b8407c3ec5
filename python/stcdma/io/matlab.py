"""MATLAB files that hold one complex matrix. SciPy reads them whole."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from .._util import checks, mat
from .._util.limits import MAX_RX_ANTENNAS
from .recording import Part

#: Names of a scalar that gives the sample rate, in lower case and with no underscores.
_RATES = {"fs", "fsamp", "fsample", "sr", "rate", "samprate", "samplerate", "samplingrate"}


def mat_part(path: Path, variable: str | None, needs_rate: bool, real: bool) -> Part:
    """Describe the matrix named `variable`, or the only complex one, or else the `real` one."""
    try:
        with open(path, "rb") as file:
            contents = mat.load(file)
        samples, rate = _matrix(contents, variable, real), _rate(contents) if needs_rate else None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    kind = "<c16" if np.result_type(samples, "F").itemsize > 8 else "<c8"
    data = np.ascontiguousarray(samples, kind).tobytes()
    component, spans = np.dtype(kind).type(0).real.dtype.newbyteorder("<"), [(0, len(data))]
    return Part(
        str(path), lambda: io.BytesIO(data), component, samples.shape[1], spans, [path], rate
    )


def _numbers(contents: dict[str, Any]) -> dict[str, Any]:
    arrays = {name: v for name, v in contents.items() if isinstance(v, np.ndarray)}
    return {name: array for name, array in arrays.items() if array.dtype.kind in "iufc"}


def _matrix(contents: dict[str, Any], variable: str | None, real: bool) -> Any:
    """Return the samples with a column for each antenna."""
    matrices = {name: array for name, array in _numbers(contents).items() if array.size > 1}
    if variable is not None:
        matrices = {variable: matrices[checks.one_of("--variable", variable, matrices)]}
    found = [name for name, array in matrices.items() if array.dtype.kind == "c"]
    found = found or [*matrices] * real
    if matrices and not found:
        raise ValueError(
            f"it holds only real-valued matrices, {checks.shown([*matrices])}; save I + 1j*Q "
            "as one, or give --offset for a signal at an intermediate frequency"
        )
    if len(found) != 1:
        raise ValueError(
            f"it must hold one complex matrix, got {checks.shown(found)}"
            + "; name one with --variable" * bool(found)
        )
    matrix = matrices[found[0]]
    if matrix.ndim != 2 or min(matrix.shape) > MAX_RX_ANTENNAS:
        raise ValueError(
            f"{checks.shown(found[0])} must have a row or a column for each of at most "
            f"{MAX_RX_ANTENNAS} antennas, got shape {matrix.shape}"
        )
    return matrix if matrix.shape[0] > matrix.shape[1] else matrix.T


def _rate(contents: dict[str, Any]) -> float | None:
    rates = {
        name: checks.positive(name, array.item(), 1e12)
        for name, array in _numbers(contents).items()
        if array.size == 1 and name.lower().replace("_", "") in _RATES
    }
    if len(set(rates.values())) > 1:
        raise ValueError(f"it must state one sample rate, got {rates}; give --sample-rate")
    return next(iter(rates.values()), None)
