"""MATLAB files up to version 7 and Octave's text, with SciPy's many kinds of failure made one."""

from collections.abc import Callable
from typing import IO, Any

from . import octave


def is_mat(start: bytes) -> bool:
    """Tell whether a file's first 32 bytes are those of version 5 or later, or of Octave."""
    return (start.startswith(b"MATLAB ") and b"MAT-file" in start[:32]) or octave.is_octave(start)


def load(file: IO[bytes], names: list[str] | None = None) -> dict[str, Any]:
    """Return the variables with these names, or all."""
    from scipy.io import loadmat

    if (variables := _from_octave(file)) is not None:
        return variables
    return dict(_parsed(lambda: loadmat(file, variable_names=names)))


def contents(file: IO[bytes]) -> list[tuple[str, tuple[int, ...], str]]:
    """Return each variable's name, shape and class, without loading it."""
    from scipy.io import whosmat

    if (variables := _from_octave(file)) is not None:
        return [(name, array.shape, "double") for name, array in variables.items()]
    return list(_parsed(lambda: whosmat(file)))


def _from_octave(file: IO[bytes]) -> dict[str, Any] | None:
    start = file.read(32)
    file.seek(0)
    if start.startswith((b"Octave-1-", b"\x89HDF", b"\x1f\x8b")):
        raise ValueError("Octave's binary, HDF5 and zipped files are not read; save it with -v7")
    return octave.load(file.read()) if octave.is_octave(start) else None


def _parsed(read: Callable[[], Any]) -> Any:
    try:
        return read()
    except NotImplementedError:
        raise ValueError("MATLAB 7.3 files are not read; save it with -v7") from None
    except Exception as error:  # SciPy reports damage with many exception types.
        raise ValueError(f"the MATLAB file is damaged ({error})") from None
