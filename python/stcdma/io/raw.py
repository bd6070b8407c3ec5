"""Files of bare samples, and NumPy's `.npy`."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from .._util import checks, npy
from .._util.limits import MAX_RX_ANTENNAS
from .folders import Directory
from .recording import Part

#: Names that GNU Radio, UHD and other tools give to sample types, and SigMF's for each.
RAW_TYPES = {
    "cfile": "cf32",
    "cf32": "cf32",
    "fc32": "cf32",
    "cf64": "cf64",
    "fc64": "cf64",
    "sc16": "ci16",
    "cs16": "ci16",
    "ci16": "ci16",
    "sc8": "ci8",
    "cs8": "ci8",
    "ci8": "ci8",
    "cu8": "cu8",
    "cu16": "cu16",
    # Universal Radio Hacker counts the bits of I and Q together.
    "complex": "cf32",
    "complex16u": "cu8",
    "complex16s": "ci8",
    "complex32u": "cu16",
    "complex32s": "ci16",
}
#: Gqrx names its complex floats by date, time, frequency and sample rate.
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_\d+_(\d+)_fc\.raw$")


def real_valued(name: object, kind: object) -> ValueError:
    """Return the error for samples with no Q component."""
    return ValueError(
        f"{name} holds real-valued samples ({kind}); the receiver needs complex baseband, I and Q"
    )


def component_type(name: object, datatype: object) -> np.dtype:
    """Return the type of I and Q in a SigMF datatype. No byte order means little-endian."""
    pattern = r"([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?"
    match = re.fullmatch(pattern, str(datatype).strip().lower())
    if not match:
        raise ValueError(
            f"{name}: the sample type must be one of SigMF's, such as cf32_le or ci16_le, "
            f"got {checks.shown(datatype)}"
        )
    if match[1] == "r":
        raise real_valued(name, match[0])
    return np.dtype(f"{'>' if match[3] == '_be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")


def raw_part(
    path: Path, sample_type: str | None, antennas: int, spans: list[tuple[int, int]] | None
) -> Part:
    """Describe bare samples. With no `sample_type`, the file's name must give it."""
    gqrx = _GQRX.search(path.name)
    kind = sample_type or ("cf32" if gqrx else RAW_TYPES.get(path.suffix[1:].lower()))
    if kind is None:
        raise ValueError(
            f"cannot tell the sample type of {path} from its name; give --format: cf32 for GNU "
            "Radio's File Sink, sc16 for UHD's tools, cu8 for rtl_sdr, cs8 for hackrf_transfer, "
            "or wav"
        )
    component = component_type(path, RAW_TYPES.get(kind.lower(), kind))
    rate = float(gqrx[1]) or None if gqrx else None
    opener = partial(Directory().open, str(path))
    return Part(str(path), opener, component, antennas, spans, [path], rate, bare=True)


def npy_parts(path: Path) -> list[Part]:
    """Describe a complex array of shape (n,), (antennas, n) or (n, antennas)."""
    with open(path, "rb") as file:
        try:
            shape, fortran_order, dtype = npy.read_header(file)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        start = file.tell()
    if dtype.kind in "iuf":
        raise real_valued(path, dtype)
    if dtype.kind != "c" or dtype.itemsize > 16:
        raise ValueError(f"{path} must hold complex64 or complex128, got {dtype}")
    if (
        len(shape) not in (1, 2)
        or min(shape) < 0
        or (len(shape) == 2 and min(shape) > MAX_RX_ANTENNAS)
    ):
        raise ValueError(
            f"{path} must have shape (n,) or (antennas, n), with at most {MAX_RX_ANTENNAS} "
            f"antennas, got {shape}"
        )
    antennas = max(min(shape), 1) if len(shape) == 2 else 1
    interleaved = (shape[0] if fortran_order else shape[-1]) == antennas
    count = 1 if interleaved else antennas
    length, end = math.prod(shape) * dtype.itemsize // count, path.stat().st_size
    component = np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}")
    offsets = [start + index * length for index in range(count)]
    return [
        Part(
            str(path),
            partial(Directory().open, str(path)),
            component,
            antennas // count,
            [span],
            [path],
        )
        for span in [(offset, max(min(length, end - offset), 0)) for offset in offsets]
    ]
