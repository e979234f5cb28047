"""Flags that several commands share. Their defaults are the library's."""

from __future__ import annotations

import argparse
from typing import Any


def count(text: str) -> int:
    """A whole number, also written as 4e6 or 4_000_000."""
    number = float(text)
    if not number.is_integer():
        raise ValueError(text)
    return int(number)


_FLAGS: dict[str, dict[str, Any]] = {
    "gamma": {
        "type": float,
        "metavar": "G",
        "help": "the ridge that is added to the Laplacian, so that fainter cuts are neglected (default: 0)",
    },
    "leaves": {
        "type": int,
        "metavar": "K",
        "help": "the number of tasks that share the edges (default: as many as are needed)",
    },
    "seed": {"type": int, "help": "the seed of all random choices (default: 0)"},
    "duplicates": {
        "choices": ("sum", "max", "mean"),
        "help": "how to merge the rows of one pair (default: they must have the same weight, and count once)",
    },
    "task_memory": {"metavar": "SIZE", "help": "the memory that one Python task may use (default: 2g)"},
}


def add(parser: argparse.ArgumentParser, *names: str, **defaults: Any) -> None:
    for name in names:
        parser.add_argument("--" + name.replace("_", "-"), default=defaults.get(name), **_FLAGS[name])


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The keyword arguments for those of these flags that were passed."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
