"""A user's own receiver: loading its file, and finding all the code that it depends on."""

import ast
import importlib
import importlib.machinery
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType

_PREFIX = "stcdma_user_"
_INSTALLED = {"site-packages", "dist-packages"}


def load_file(path: Path) -> ModuleType:
    """Import a Python file by its path. Like a script, it may import the modules beside it."""
    spec = importlib.util.spec_from_file_location(_PREFIX + path.stem, path.resolve())
    assert spec is not None
    assert spec.loader is not None
    if str(path.resolve().parent) not in sys.path:
        sys.path.append(str(path.resolve().parent))
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    with suppress(ImportError):  # A cluster's workers have no such file, so Dask sends the code.
        importlib.import_module("cloudpickle").register_pickle_by_value(module)
    return module


def loaded_files() -> list[Path]:
    """Return the files that `load_file` has imported. A new process must import them again."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(_PREFIX)]
    return [path for module in modules if (path := Path(str(module.__file__))).is_file()]


def sources(first: Path) -> list[bytes]:
    """Return a file, and each file that it imports, at any depth and also inside functions.

    Of an installed package only the module that is named counts, with the time it was installed.
    """
    found: dict[Path, bytes] = {}
    waiting, standard = [first.resolve()], Path(sysconfig.get_path("stdlib")).resolve()
    while waiting:
        path = waiting.pop()
        installed = bool(_INSTALLED & set(path.parts))
        if path in found or (standard in path.parents and not installed):
            continue
        found[path] = path.read_bytes()
        if installed:
            found[path] += str(path.stat().st_mtime_ns).encode()
        elif path.suffix == ".py":
            waiting += _imported(found[path], path.parent)
    return list(found.values())


def _imported(source: bytes, folder: Path) -> Iterator[Path]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _files(alias.name, sys.path)
        elif isinstance(node, ast.ImportFrom):
            roots = [str([folder, *folder.parents][node.level - 1])] if node.level else sys.path
            for alias in node.names:
                yield from _files(f"{node.module or ''}.{alias.name}".lstrip("."), roots)


def _files(name: str, roots: Iterable[str]) -> Iterator[Path]:
    """Yield the file of each part of a dotted name, without importing any."""
    for part in name.split("."):
        spec = importlib.machinery.PathFinder.find_spec(part, list(roots))
        if spec is None:
            return
        if spec.origin and Path(spec.origin).is_file():
            yield Path(spec.origin).resolve()
        # A namespace package's locations are looked up by its name, which is only partial here.
        roots = [str(Path(root, part)) for root in roots] if spec.origin is None else []
        roots += list(spec.submodule_search_locations or []) if spec.origin else []
