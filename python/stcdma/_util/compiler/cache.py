"""Machine code on disk. A cache that is stale, damaged or unwritable only ever costs time."""

import hashlib
import logging
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any


def _source_digest() -> bytes:
    digest, package = hashlib.sha256(), Path(__file__).resolve().parents[2]
    for path in sorted(package.rglob("*.py")):
        with suppress(OSError):
            digest.update(path.read_bytes())
    return digest.digest()


#: A kernel may use a constant or a function from any file. The digest is taken at import, so that
#: it is of the source that is running, whatever is edited later.
_SOURCE = _source_digest()
#: What has been said once already, and why the cache is not being used if it is not.
_said: set[str] = set()
_trouble = ""


def cache_trouble() -> str:
    """Say why kernels are compiled at every start, or nothing if they are not."""
    return _trouble


def compiled(
    numba: Any, source: Callable[..., Any], signatures: Sequence[str], options: dict[str, Any]
) -> Any:
    """Return Numba's object for a function, with just these signatures ready."""
    global _trouble
    # Numba names a cache file after the function, and watches only that function's own file.
    name = source.__qualname__
    source.__qualname__ += "_" + _key()
    # Through a link or not, it is the same file, and has the same cache.
    source.__code__ = source.__code__.replace(
        co_filename=os.path.realpath(source.__code__.co_filename)
    )
    files = f"{Path(source.__code__.co_filename).stem}.{name}_{'?' * len(_key())}-*.nb?"
    for last_try in () if _trouble else (False, True):
        dispatcher = numba.njit(**options)(source)
        try:
            dispatcher.enable_caching()
            _compile(numba, dispatcher, signatures)
        except numba.core.errors.NumbaError:
            raise
        except Exception as error:  # A damaged pickle can raise anything.
            if last_try or isinstance(error, (OSError, RuntimeError)):
                _trouble = f"{type(error).__name__}: {error}"
                break
            _say("gr-stcdma found its cache of kernels damaged, and is making it again.")
            _remove(dispatcher, files, but="")
        else:
            if any(dispatcher.stats.cache_misses.values()):
                _remove(dispatcher, files, but=_key())
            return dispatcher
    _say(
        f"gr-stcdma cannot keep its kernels on disk ({_trouble}), so they are compiled at every "
        "start. Set NUMBA_CACHE_DIR to a folder that you can write to."
    )
    return _compile(numba, numba.njit(**options)(source), signatures)


@cache
def _key() -> str:
    libraries = ("numba", "llvmlite", "numpy", "scipy")
    versions = [getattr(sys.modules.get(name), "__version__", "") for name in libraries]
    return hashlib.sha256(_SOURCE + repr(versions).encode()).hexdigest()[:8]


def _compile(numba: Any, dispatcher: Any, signatures: Sequence[str]) -> Any:
    class Notice(numba.core.event.Listener):
        def on_start(self, event: Any) -> None:
            _say("gr-stcdma is compiling its kernels, which can take a minute or two.")

        def on_end(self, event: Any) -> None:
            pass

    with numba.core.event.install_listener("numba:compile", Notice()):
        for signature in signatures:
            dispatcher.compile(f"({signature},)")
    dispatcher.disable_compile()
    return dispatcher


def _remove(dispatcher: Any, pattern: str, but: str) -> None:
    """Delete a function's cache files for this Python, but for those of one key."""
    python = f".py{sys.version_info.major}{sys.version_info.minor}"
    for path in Path(dispatcher.stats.cache_path).glob(pattern):
        if python in path.name and not (but and f"_{but}-" in path.name):
            with suppress(OSError):
                path.unlink()


def _say(text: str) -> None:
    if text not in _said:
        _said.add(text)
        logging.getLogger("stcdma").warning(text)
