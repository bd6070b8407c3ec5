"""Parameter checks. Each raises a ValueError with the rule and the value."""

import dataclasses
import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import numpy as np

from .limits import MAX_RX_ANTENNAS, MAX_TX_ANTENNAS

T = TypeVar("T")


def shown(value: Any) -> str:
    """Return `value` as a short piece of printable text for an error message."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def _is_real(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return isinstance(value, numbers.Integral) or math.isfinite(value)


def integer(name: str, value: Any, low: int, high: int | None = None, limit: str = "") -> int:
    """Return a whole number from `low` to `high`. `limit` says where `high` comes from."""
    if not _is_real(value) or value != int(value):
        raise ValueError(f"{name} must be a whole number, got {shown(value)}")
    if value < low or (high is not None and value > high):
        top = f"{limit} ({high})" if limit else high
        rule = f"at least {low}" if high is None else f"between {low} and {top}"
        raise ValueError(f"{name} must be {rule}, got {shown(value)}")
    return int(value)


#: The name that `integer` was released under.
whole = integer


def real(name: str, value: Any, low: float = -1e300, high: float = 1e300) -> float:
    """Return a finite number from `low` to `high`."""
    if not _is_real(value):
        raise ValueError(f"{name} must be a finite number, got {shown(value)}")
    if not low <= value <= high:
        rule = f"at least {low:g}" if high == 1e300 else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {rule}, got {shown(value)}")
    return float(value)


def positive(name: str, value: Any, high: float = 1e300) -> float:
    """Return a number above 0 and at most `high`."""
    if not _is_real(value) or not 0 < value <= high:
        rule = "above 0" if high == 1e300 else f"in (0, {high:g}]"
        raise ValueError(f"{name} must be {rule}, got {shown(value)}")
    return float(value)


def one_of(name: str, value: T, choices: Collection[Any]) -> T:
    """Return `value` if it is among `choices`."""
    if not (bool(np.isscalar(value)) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {shown(value)}")
    return value


def flag(name: str, value: Any) -> bool:
    """Return True or False. A string such as "False" is refused, as it would count as true."""
    return bool(one_of(name, value, (True, False)))


def tx_antennas(value: Any) -> int:
    """Return a count of transmit antennas."""
    return integer("tx_antennas", value, 1, MAX_TX_ANTENNAS)


def rx_antennas(value: Any) -> int:
    """Return a count of receive antennas."""
    return integer("rx_antennas", value, 1, MAX_RX_ANTENNAS)


def settings(current: Any, owner: str, changes: Mapping[str, Any]) -> Any:
    """Return a self-checking dataclass with `changes` made to an instance, or to its defaults."""
    known = [field.name for field in dataclasses.fields(current)]
    for name, value in changes.items():
        if name not in known:
            raise ValueError(
                f"{owner} has no setting {shown(name)}, got the value {shown(value)} for it; "
                f"it has {', '.join(known) or 'none'}"
            )
    return (
        current(**changes) if isinstance(current, type) else dataclasses.replace(current, **changes)
    )
