"""Spreading codes: checking them, generating them, and keeping them in files."""

from .book import FAMILIES, as_codes, code_book, codes_differ, find_in_book, user_count, valid_codes
from .files import read_codes, write_codes
from .parallel import parallel_codes

__all__ = [
    "FAMILIES",
    "as_codes",
    "code_book",
    "codes_differ",
    "find_in_book",
    "parallel_codes",
    "read_codes",
    "user_count",
    "valid_codes",
    "write_codes",
]
