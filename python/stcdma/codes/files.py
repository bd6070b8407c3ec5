"""Code files, as people and their programs save them. Nothing is unpickled or evaluated."""

import io
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._util import checks, mat, npy, text
from .._util.arrays import Array
from .._util.limits import MAX_CODE_LENGTH, MAX_TX_ANTENNAS, MIN_CODE_LENGTH
from .._util.output import whole_file
from .signs import as_signs

_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-"))
_PUNCTUATION = str.maketrans(dict.fromkeys("\"'[](){}\u201c\u201d\ufeff\u200b", " "))
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
#: A spreadsheet's error value is no comment: taking it for one would drop an antenna.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")
#: A gap between values, or an accountant's minus.
_UNCLEAR = re.compile(r"\d\s*([,;])\s*\1[,;\s]*[-+\d]|\(\s*[\d.,]{1,4}\s*\)")
_BIT_STRING = re.compile(f"[01]{{{MIN_CODE_LENGTH},}}")


def read_codes(path: str | os.PathLike[str]) -> Array:
    """Read one user's codes from the text, `.npy` or `.mat` file at `path`.

    Returns:
        +1/-1, shape (tx_antennas, N).

    Raises:
        ValueError: If the file holds anything else. The message names the line and the value.
    """
    try:
        data = text.read_bounded(path)
        if data.startswith(b"\x93NUMPY"):
            rows = _npy_rows(data)
        elif mat.is_mat(data) or _is_mat4(path, data):
            rows = _mat_rows(data)
        else:
            rows = _text_rows(text.decode(data))
        widths = {len(row) for row in rows}
        if len(widths) == 1 and min(widths) < len(rows) > 2 and min(widths) <= MAX_TX_ANTENNAS:
            rows = np.transpose(rows)  # There are too many rows for antennas, so those are columns.
        return as_signs(rows)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def format_codes(codes: Any) -> str:
    """Return codes as text: +1/-1 between spaces, one row per transmit antenna."""
    return "".join(" ".join(map(str, row)) + "\n" for row in as_signs(codes))


def write_codes(path: str | os.PathLike[str], codes: Any) -> None:
    """Write `codes` (tx_antennas, N) to `path` as text, one row per transmit antenna."""
    content = format_codes(codes)
    with whole_file(path) as file:
        file.write(content.encode())


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) > 2 or math.prod(shape) > MAX_TX_ANTENNAS * MAX_CODE_LENGTH:
        raise ValueError(
            f"codes must be 1 to {MAX_TX_ANTENNAS} rows of at most {MAX_CODE_LENGTH} chips, "
            f"got shape {shape}"
        )


def _npy_rows(data: bytes) -> Any:
    shape, _, dtype = npy.read_header(io.BytesIO(data))
    if dtype.kind not in "biufc":
        raise ValueError(f"the array must hold numbers, got {dtype}")
    _check_shape(shape)
    return np.atleast_2d(np.load(io.BytesIO(data), allow_pickle=False))


def _is_mat4(path: str | os.PathLike[str], data: bytes) -> bool:
    return Path(path).suffix.lower() == ".mat" and 0 in data[:4]


def _mat_rows(data: bytes) -> Any:
    shapes = {
        name: shape
        for name, shape, kind in mat.contents(io.BytesIO(data))
        if kind not in ("char", "cell", "struct", "sparse", "object") and math.prod(shape) > 1
    }
    if "codes" not in shapes and len(shapes) != 1:
        raise ValueError(
            f"the file must hold one matrix, or one named 'codes', got {checks.shown([*shapes])}"
        )
    name = "codes" if "codes" in shapes else next(iter(shapes))
    _check_shape(shapes[name])
    return mat.load(io.BytesIO(data), [name])[name]


def _fields(line: str) -> list[str]:
    """Split a line into values. A comma before zeros is a decimal one beside other separators."""
    line = line.translate(_MINUS_SIGNS).translate(_PUNCTUATION).strip()
    fields = [field for field in re.split(r"[;\s]+", line) if field]
    decimal = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
    if (len(fields) > 1 or ";" in line) and all(map(decimal.fullmatch, fields)):
        return [field.replace(",", ".") for field in fields]
    return [field for field in re.split(r"[,;|\s]+", line) if field]


def _text_rows(content: str) -> list[list[float]]:
    rows: list[list[float]] = []
    for number, line in enumerate(content.split("\n"), 1):
        line = _COMMENT.split(line)[0]
        fields = _fields(line)
        if not fields:
            continue
        if all(re.fullmatch("[01]+", field) for field in fields) and _BIT_STRING.match(fields[0]):
            fields = list("".join(fields))
        words = [field for field in fields if not _NUMBER.fullmatch(field)]
        if not words:
            if unclear := _UNCLEAR.search(line):
                raise ValueError(
                    f"line {number} must have no empty cell, and no number alone in brackets, "
                    f"got {checks.shown(unclear[0])}"
                )
            values = [float(field) for field in fields]
            if rows or not _counts_up(values):
                rows.append(values)
        elif rows or sum(map(_is_chip, fields)) > max(len(fields) / 2, 2):
            # A row with a slip in it must not pass for a title: that would drop an antenna.
            raise ValueError(
                f"line {number} must hold only +1 and -1, or only 0 and 1, "
                f"got {checks.shown(words[0])}"
            )
        elif any(re.search("[01]{8}", word) and word.count("0") > 1 for word in words):
            raise ValueError(f"line {number} must hold only bits, got {checks.shown(line)}")
    if not rows:
        raise ValueError("the file must hold rows of +1/-1 or of 0/1, and it has none")
    return rows


def _is_chip(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field)) and float(field) in (-1, 0, 1)


def _counts_up(values: list[float]) -> bool:
    """Tell a header that numbers the chips from a row of them."""
    return len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))
