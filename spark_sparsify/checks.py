"""The checks of arguments that are numbers, switches or choices."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from math import inf
from typing import Any

from spark_sparsify.errors import InputError


def whole_number(value: Any, name: str, low: float = -inf, high: float = inf) -> int:
    if not _is_number(value) or value != int(value):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not low <= value <= high:
        bound = f"at least {low}" if value < low else f"at most {high}"
        raise InputError(f"{name} must be {bound}, not {value!r}")
    return int(value)


def real_number(
    value: Any,
    name: str,
    *,
    at_least: float = -inf,
    above: float = -inf,
    below: float = inf,
    at_most: Any = None,
) -> float:
    """A finite number, unless ``at_most`` is infinite."""
    if not (_is_number(value) or (isinstance(value, numbers.Real) and value == at_most == inf)):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    for holds, bound in (
        (value >= at_least, f"at least {at_least}"),
        (value > above, f"above {above}"),
        (value < below or below == inf, f"below {below}"),
        (at_most is None or value <= at_most, f"at most {at_most}"),
    ):
        if not holds:
            raise InputError(f"{name} must be {bound}, not {value!r}")
    return float(value)


def one_of(value: Any, name: str, choices: Collection[str], besides: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {besides}one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(float(value)) < inf


def refuse(why: str, **options: Any) -> None:
    """Raise for the first of the options that was given."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} (--{name.replace('_', '-')}) cannot be used here: {why}")


def true_or_false(value: Any, name: str) -> bool:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)
