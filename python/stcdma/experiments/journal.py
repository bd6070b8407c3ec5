"""Finished runs, on disk as soon as they finish, so that an interruption loses none."""

import dataclasses
import hashlib
import inspect
import json
import marshal
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .plan import Experiment
from .user_code import sources

FORMAT = 1
Values = list[list[float]]


def fingerprint(experiment: Experiment, *options: Any) -> str:
    """Return a digest of all that a run's result depends on, the code included."""
    digest = hashlib.sha256(repr((_described(experiment.points), options)).encode())
    for source in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:10]


def _described(value: Any) -> Any:
    if isinstance(value, type):
        return [(base.__qualname__, _code(base)) for base in value.__mro__]
    if dataclasses.is_dataclass(value):
        return _described(vars(value))
    if isinstance(value, dict):
        return [(key, _described(item)) for key, item in value.items()]
    if isinstance(value, (list, tuple)):
        return [_described(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return getattr(value, "__name__", value)


def _code(kind: Any) -> Any:
    """Return the files behind a class or, as in a notebook, its methods' byte code."""
    with suppress(OSError, TypeError):
        return sources(Path(inspect.getfile(kind)))
    if inspect.isfunction(kind):
        return marshal.dumps(kind.__code__, 2)
    methods = [item for item in vars(kind).values() if hasattr(item, "__code__")]
    used = [method.__globals__.get(name) for method in methods for name in method.__code__.co_names]
    return [
        *(marshal.dumps(method.__code__, 2) for method in methods),
        *(_code(item) for item in used if inspect.ismodule(item) or inspect.isfunction(item)),
    ]


class Journal:
    """A JSON object per line: {"format": 1, "point": p, "run": r, "values": [[...], ...]}."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.runs: dict[tuple[int, int], Values] = {}
        self._torn = False
        with suppress(FileNotFoundError), open(path, "rb") as file:
            for line in file:
                self._torn = not line.endswith(b"\n")
                # A line that an interruption cut short is not JSON, and its run is done again.
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    if entry["format"] == FORMAT:
                        self.runs[entry["point"], entry["run"]] = entry["values"]

    def add(self, point: int, run: int, values: Values) -> None:
        """Record a run."""
        line = json.dumps({"format": FORMAT, "point": point, "run": run, "values": values})
        try:
            with open(self._path, "a") as file:
                file.write("\n" * self._torn + line + "\n")
        except OSError as error:
            raise OSError(error.errno, f"cannot write: {error.strerror}", str(self._path)) from None
        self.runs[point, run], self._torn = values, False
