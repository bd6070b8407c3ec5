"""Writing SigMF."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import stcdma
from stcdma_cli.console import need

from .._util.arrays import Array
from .._util.output import whole_file
from .sigmf_files import DATA, META


def sigmf_paths(name: Path) -> tuple[Path, Path]:
    """Return the metadata and data files of a recording named by either, or by its stem."""
    stem = str(name).removesuffix(META).removesuffix(DATA)
    return Path(stem + META), Path(stem + DATA)


def write_sigmf(
    name: Path, chunks: Iterable[Array], antennas: int, sample_rate: float, description: str
) -> None:
    """Write chunks (antennas, n) as interleaved cf32_le. Both files appear, or neither."""
    sigmf, digest = need("sigmf"), hashlib.sha512()
    meta_path, data_path = sigmf_paths(name)
    with whole_file(meta_path) as meta_file, whole_file(data_path) as data_file:
        for chunk in chunks:
            data = np.ascontiguousarray(chunk.T, "<c8").tobytes()
            digest.update(data)
            data_file.write(data)
        meta = sigmf.SigMFFile(
            global_info={
                "core:datatype": "cf32_le",
                "core:num_channels": antennas,
                "core:sample_rate": sample_rate,
                "core:sha512": digest.hexdigest(),
                "core:recorder": f"gr-stcdma {stcdma.__version__}",
                "core:description": description,
            }
        )
        meta.add_capture(0)
        meta_file.write(meta.dumps().encode() + b"\n")
        meta_file.flush()  # A full disk must show before the data file takes its name.
