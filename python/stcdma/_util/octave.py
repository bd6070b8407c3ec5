"""The text that Octave's `save` writes unless it is told otherwise, whatever the file's name."""

import math
import re

import numpy as np

from .arrays import Array

_NUMERIC = re.compile(r"(float )?(complex )?(matrix|scalar)|(u?int\d+) (matrix|scalar)")
_FIELD = re.compile(r"^[#%] (\w+): (.*)$", re.MULTILINE)


def is_octave(start: bytes) -> bool:
    """Tell whether a file's first 32 bytes are those of such text."""
    return start.startswith((b"# Created by Octave", b"# name: "))


def load(data: bytes) -> dict[str, Array]:
    """Return the numeric variables, each with two dimensions or more. Others are passed over."""
    variables = {}
    for entry in re.split(r"(?m)^(?=[#%] name: )", data.decode("latin-1").replace("\r", ""))[1:]:
        fields = dict(_FIELD.findall(entry))
        if kind := _NUMERIC.fullmatch(fields.get("type", "").strip().removeprefix("global ")):
            name = fields["name"].strip()
            try:
                variables[name] = _matrix(_FIELD.sub("", entry), fields, bool(kind[2]))
            except (ValueError, OverflowError):
                raise ValueError(f"the Octave file is damaged, in {name[:40]!r}") from None
    return variables


def _matrix(body: str, fields: dict[str, str], is_complex: bool) -> Array:
    words = re.sub(r"\bNA\b", "NaN", body.translate(str.maketrans("(,)", "   "))).split()
    count = int(fields.get("ndims", 0))
    shape = [int(n) for n in words[:count] or (fields.get("rows", 1), fields.get("columns", 1))]
    values = np.array(words[count:], float)
    values = values.view(complex) if is_complex else values
    if math.prod(shape) != len(values):
        raise ValueError("the values do not fill the matrix")
    return values.reshape(shape, order="F" if count else "C")
