"""Text that comes from users or from the air: reading it, and showing it safely."""

import codecs
import os
import re

from .limits import MAX_TEXT_BYTES

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bounded(path: str | os.PathLike[str], limit: int = MAX_TEXT_BYTES) -> bytes:
    """Return a file's bytes, refusing one longer than `limit` without reading the rest."""
    with open(path, "rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise ValueError(f"the file must be at most {limit} bytes, and it is longer")
    return data


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Windows code page, and end every line with a newline.

    The values in our files are ASCII, which all code pages share, so a wrong guess
    between code pages can change only a comment or a title.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and 4 * data.count(0) > len(data):
        encoding = "utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"the file is neither plain text nor valid {encoding}") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("the file must be text, and it holds binary data")
    return re.sub("\r+\n|[\r\x85\u2028\u2029]", "\n", text).rstrip("\x1a")


def printable(text: str) -> str:
    r"""Escape everything that a terminal would act on.

    >>> print(printable("ok\x1b[2J"))
    ok\x1b[2J
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
