"""Kernels: small functions that Numba compiles if it is installed, and that run without it too.

Most are written once, in the part of NumPy that Numba understands. Those that only move or
multiply numbers are loops, with a `plain` twin that asks NumPy or BLAS for the same thing.
Setting STCDMA_KERNELS=numpy keeps Numba out.
"""

import ctypes
import hashlib
import importlib
import logging
import mmap
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

#: Debian's Numba 0.56 does not vectorise, and is slower than NumPy.
_OLDEST_NUMBA = 0, 57
#: Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
#: Where `stcdma grc` and `register` put Numba, beside their link to this package. No other program
#: on Companion's Python sees it there.
LINKED_NUMBA = "stcdma-numba"
_lock = threading.RLock()
KERNELS: list["Kernel"] = []
_SOURCES: list[Callable[..., Any]] = []


@cache
def find_numba() -> ModuleType | str:
    """Return Numba, or the reason for running without it."""
    if os.environ.get("STCDMA_KERNELS", "").lower() == "numpy":
        return "STCDMA_KERNELS=numpy is set"
    if (linked := Path(__file__).parents[2] / LINKED_NUMBA).is_dir():
        sys.path.insert(0, str(linked))
    try:
        numba = importlib.import_module("numba")
    except Exception as error:  # It refuses a NumPy that it does not know.
        missing = isinstance(error, ModuleNotFoundError) and error.name == "numba"
        return "Numba is not installed" if missing else f"Numba does not import ({error})"
    if numba.version_info.short < _OLDEST_NUMBA:
        return f"Numba {numba.__version__} is too old"
    return "NUMBA_DISABLE_JIT is set" if numba.config.DISABLE_JIT else numba


def describe() -> str:
    """Say which of the two paths is in use."""
    numba = find_numba()
    if isinstance(numba, str):
        return f"plain NumPy, as {numba}"
    return f"compiled by Numba {numba.__version__}"


class Helper(partial[Any]):
    """A function that is compiled into the kernels that use it. Python calls its `plain` form."""

    def __new__(cls, plain: Callable[..., Any], *rest: Any) -> Any:
        return super().__new__(cls, plain)

    def __init__(self, plain: Callable[..., Any], source: Callable[..., Any]) -> None:
        update_wrapper(self, source)
        self.source, self.plain = source, plain
        _SOURCES.append(source)

    @cached_property
    def dispatcher(self) -> Any:
        """Numba's object for this function."""
        return cast(Any, find_numba()).njit(no_cpython_wrapper=True, **_OPTIONS)(self.source)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks this of the globals that a kernel uses."""
        return cast(Any, find_numba()).typeof(self.dispatcher)


class Kernel(Helper):
    """A function that is compiled for its `signatures` only, or read from Numba's disk cache."""

    def __init__(
        self, plain: Callable[..., Any], source: Callable[..., Any], signatures: tuple[str, ...]
    ) -> None:
        super().__init__(plain, source)
        self.signatures = signatures
        self.run: Callable[..., Any] = self._first_call
        #: Calls that had to run plain, for the types of their arguments.
        self.misfits = 0
        KERNELS.append(self)

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.run(*arguments)
        except TypeError:
            if self.run is self.plain:
                raise
        # No signature fits: an array is read-only or strided, or a matrix has only one row.
        self.misfits += 1
        return self.plain(*arguments)

    @property
    def loaded(self) -> bool:
        return self.run != self._first_call

    def load(self) -> None:
        """Make the next call quick."""
        if not self.loaded:
            with _lock:
                self.run = self.plain if isinstance(find_numba(), str) else self.dispatcher

    @cached_property
    def dispatcher(self) -> Any:
        numba, source = cast(Any, find_numba()), self.source
        # Numba names a cache file after the function, and watches only that function's own file.
        source.__qualname__ += "_" + _digest(source)
        # Through a link or not, it is the same file, and has the same cache.
        path = os.path.realpath(source.__code__.co_filename)
        source.__code__ = source.__code__.replace(co_filename=path)
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(source)
        with suppress(RuntimeError):  # There may be no folder that it can write to.
            dispatcher.enable_caching()
        for signature in self.signatures:
            with numba.core.event.install_listener("numba:compile", _notice(numba)):
                dispatcher.compile(f"({signature},)")
        dispatcher.disable_compile()
        return dispatcher

    def _first_call(self, *arguments: Any) -> Any:
        self.load()
        return self.run(*arguments)


def kernel(
    *signatures: str, plain: Callable[..., Any] | None = None
) -> Callable[[Function], Function]:
    """Make a function a `Kernel`, or with no signature a `Helper`.

    A signature lists the arguments' types, as Numba writes them.
    """

    def decorate(source: Function) -> Function:
        if signatures:
            return cast(Function, Kernel(plain or source, source, signatures))
        return cast(Function, Helper(plain or source, source))

    return decorate


def plain(function: Function) -> Function:
    """Return a kernel as it runs without Numba."""
    return cast(Function, cast(Kernel, function).plain)


def load_kernels(*classes: type) -> None:
    """Load the kernels that these classes may call, or all, so that none compiles in a stream."""
    waiting = [each for each in KERNELS if not each.loaded]
    if waiting and classes:
        modules = _reached(classes)
        waiting = [each for each in waiting if each.source.__module__ in modules]
    if waiting and not isinstance(find_numba(), str):
        _release_llvm()
    for each in waiting:
        each.load()
        # The import and the first kernel each start a large part of LLVM.
        if each in (waiting[0], waiting[-1]):
            _release_llvm()


@contextmanager
def plain_kernels() -> Iterator[None]:
    """Run on NumPy alone for a while, to compare the two paths."""
    before = [each.run for each in KERNELS]
    for each in KERNELS:
        each.run = each.plain
    try:
        yield
    finally:
        for each, run in zip(KERNELS, before, strict=False):
            each.run = run


@cache
def _reached(classes: tuple[type, ...]) -> set[str]:
    """Return the names of the classes' modules, and of all ours that those take anything from."""
    names, found = {base.__module__ for kind in classes for base in kind.__mro__}, set[str]()
    while names := names - found:
        found |= names
        taken = [
            item for name in names & set(sys.modules) for item in vars(sys.modules[name]).values()
        ]
        homes = (
            x.__name__ if isinstance(x, ModuleType) else getattr(x, "__module__", "") for x in taken
        )
        names = {home for home in homes if str(home).startswith("stcdma.")}
    return found


def _release_llvm() -> None:
    """On Linux, give back the 65 MB of LLVM's own code that loading has brought into memory.

    These are unchanged pages of a file, which come back by themselves if they are needed again.
    """
    if "llvmlite" in sys.modules and (maps := Path("/proc/self/smaps")).exists():
        pattern = r"^(\w+)-(\w+) r-.p .*libllvmlite.*\n(?:[A-Z].*\n)*?Anonymous: +(\d+)"
        for first, end, changed in re.findall(
            pattern, maps.read_text(errors="replace"), re.MULTILINE
        ):
            start, size = ctypes.c_void_p(int(first, 16)), int(end, 16) - int(first, 16)
            if changed == "0":
                ctypes.CDLL(None).madvise(start, ctypes.c_size_t(size), mmap.MADV_DONTNEED)


def _digest(function: Callable[..., Any]) -> str:
    """Return a digest of the files of all the kernels that a function calls, at any depth."""
    found, names = {function.__module__: function}, set(function.__code__.co_names)
    seen: set[str] = set()
    digest = hashlib.sha256(repr(sorted(_FAST_MATH)).encode())
    while callees := [source for source in _SOURCES if source.__name__ in names - seen]:
        seen |= names
        names = {name for callee in callees for name in callee.__code__.co_names}
        found |= {callee.__module__: callee for callee in callees}
    for module in sorted(found):
        digest.update(Path(str(sys.modules[module].__file__)).read_bytes())
    return digest.hexdigest()[:8]


@cache
def _notice(numba: Any) -> Any:
    """Return a listener that explains the wait, the first time that something is not cached."""

    class Notice(numba.core.event.Listener):
        given = False

        def on_start(self, event: Any) -> None:
            if not self.given:
                self.given = True
                text = "gr-stcdma is compiling its kernels, which takes up to a minute, once."
                logging.getLogger("stcdma").warning(text)

        def on_end(self, event: Any) -> None:
            pass

    return Notice()
