"""MATLAB files up to version 7, with SciPy's many kinds of failure made one."""

from collections.abc import Callable
from typing import IO, Any


def is_mat(start: bytes) -> bool:
    """Tell whether a file's first 32 bytes are those of version 5 or later."""
    return start.startswith(b"MATLAB ") and b"MAT-file" in start[:32]


def load(file: IO[bytes], names: list[str] | None = None) -> dict[str, Any]:
    """Return the variables with these names, or all."""
    from scipy.io import loadmat

    return dict(_parsed(lambda: loadmat(file, variable_names=names)))


def contents(file: IO[bytes]) -> list[tuple[str, tuple[int, ...], str]]:
    """Return each variable's name, shape and class, without loading it."""
    from scipy.io import whosmat

    return list(_parsed(lambda: whosmat(file)))


def _parsed(read: Callable[[], Any]) -> Any:
    try:
        return read()
    except NotImplementedError:
        raise ValueError("MATLAB 7.3 files are not read; save it with -v7") from None
    except Exception as error:  # SciPy reports damage with many exception types.
        raise ValueError(f"the MATLAB file is damaged ({error})") from None
