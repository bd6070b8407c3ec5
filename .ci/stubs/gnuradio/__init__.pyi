# GNU Radio ships no types. Without this, mypy takes python/gnuradio for the whole package.
from typing import Any

def __getattr__(name: str) -> Any: ...
