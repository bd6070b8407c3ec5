"""Telling what kind of recording a path names."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from .folders import Directory
from .raw import RAW_TYPES, npy_parts, raw_part
from .recording import Part, Recording
from .sigmf_files import (
    ARCHIVES,
    COLLECTION,
    DATA,
    META,
    archive_parts,
    collection_parts,
    recording_part,
)


def open_recording(paths: Sequence[Path], sample_type: str | None = None) -> Recording:
    """Open files as the antennas of one recording, in order.

    `sample_type` is for files that do not describe themselves. A recording named twice, as
    `NAME.*` names it, is read once.
    """
    parts = {}
    for path in paths:
        for part in _parts(path, sample_type):
            parts[Path(part.name).resolve(), tuple(part.spans)] = part
    return Recording(list(parts.values()))


def _parts(path: Path, sample_type: str | None) -> list[Part]:
    name = str(path)
    if name.endswith(META):
        return [recording_part(Directory(), name)]
    if name.endswith(COLLECTION):
        parts = collection_parts(Directory(), name)
        return [dataclasses.replace(part, files=[*part.files, path]) for part in parts]
    if name.endswith(DATA):
        meta = name.removesuffix(DATA) + META
        if Path(meta).exists() or not sample_type:
            return [recording_part(Directory(), meta)]
    if not path.is_file():
        # Shell completion stops at "NAME.sigmf-", or at "NAME." beside other files.
        stem = name.removesuffix("-").removesuffix(".sigmf").removesuffix(".")
        for suffix in (META, COLLECTION, *ARCHIVES, DATA):
            if Path(stem + suffix).is_file():
                return _parts(Path(stem + suffix), sample_type)
        raise ValueError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    if name.lower().endswith(ARCHIVES):
        return archive_parts(path)
    suffix = path.suffix.lower().lstrip(".")
    if suffix == "npy":
        return npy_parts(path)
    if not sample_type and suffix not in RAW_TYPES:
        raise ValueError(
            f"cannot tell the sample type of {path} from its name; give --format, such as cf32 "
            "for GNU Radio's file sink or sc16 for UHD's tools"
        )
    return [raw_part(path, sample_type or suffix)]
