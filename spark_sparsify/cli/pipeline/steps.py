"""A table of a pipeline, checked by the parser of the command that it is named after."""

from __future__ import annotations

import argparse
import difflib
import importlib
import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any, NoReturn

from spark_sparsify.api.sparsifier import Sparsifier
from spark_sparsify.api.sparsify import sparsify
from spark_sparsify.api.verify import verify
from spark_sparsify.cli import flags, focus, read_flags
from spark_sparsify.errors import InputError

# The pipeline calls these itself, so that they share one reading of the edges. A learner runs as its command.
_CALLS: dict[str, Callable[..., Any]] = {"sparsify": sparsify, "append": Sparsifier.append, "verify": verify}
LEARNERS = ("classify", "smooth", "cluster", "embed")
COMMANDS = (*_CALLS, *LEARNERS)
_REPEATED = type(argparse.ArgumentParser().add_argument("--any", action="append"))


class _Parser(argparse.ArgumentParser):
    def __init__(self, label: str, add_arguments: Callable[[argparse.ArgumentParser], None]) -> None:
        super().__init__(prog=label, add_help=False, allow_abbrev=False)
        add_arguments(self)
        self.by_key = {
            max(action.option_strings or [action.dest], key=len).lstrip("-").replace("-", "_"): action
            for action in self._actions  # argparse has no public list of them
        }

    def error(self, message: str) -> NoReturn:
        message = re.sub(r"(?:argument )?--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), message)
        raise InputError(f"in [{self.prog}], {message}")


@cache
def reading_keys() -> tuple[str, ...]:
    return tuple(_Parser("", read_flags.add_edge_arguments).by_key)


@dataclass(frozen=True)
class Step:
    command: str
    label: str
    args: argparse.Namespace
    inputs: list[str]

    def keywords(self) -> dict[str, Any]:
        """The arguments of the library's function that the table gave."""
        return flags.given(self.args, *(name for name in _keywords(self.command) if name in self.args))


def module_of(command: str) -> ModuleType:
    return importlib.import_module(f"spark_sparsify.cli.commands.{command}")


def parse_step(command: str, label: str, table: dict[str, Any], *, overwrite: bool) -> Step:
    parser = _Parser(label, module_of(command).add_arguments)
    supplied = {"overwrite", "graph", *(["sparsifier"] if command == "verify" else [])}
    known = {key: action for key, action in parser.by_key.items() if key not in supplied}
    if command in _CALLS:
        used = {*_keywords(command), *reading_keys(), *focus.reading_keys(), "max_epsilon"}
        known = {key: action for key, action in known.items() if key in used or not action.option_strings}
    refuse_unknown(table, known, f"[{label}]")

    options: list[str] = []
    places: list[str] = []
    inputs = []
    for key, action in parser.by_key.items():
        if key in table:
            words = _words(action, table[key], f"{label}.{key}")
            (options if action.option_strings else places).extend(words)
            if key != "out" and (not action.option_strings or action.metavar == "EDGES" or key == "focus"):
                inputs.append(str(table[key]))
        elif not action.option_strings:
            if key in known:
                raise InputError(f"[{label}] needs the key {key!r}: {action.help}")
            places.append("")
    args = parser.parse_args([*options, "--", *places])
    args.overwrite = overwrite
    return Step(command, label, args, inputs)


def refuse_unknown(table: dict[str, Any], known: Collection[str], where: str) -> None:
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(key, known, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"its keys are {', '.join(sorted(known))}"
            raise InputError(f"{where} has the unknown key {key!r}; {hint}")


def _keywords(command: str) -> list[str]:
    parameters = inspect.signature(_CALLS[command]).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in reading_keys()]


def _words(action: argparse.Action, value: Any, where: str) -> list[str]:
    """A value as the command line would give it."""
    flag = action.option_strings[-1] if action.option_strings else None
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise InputError(f"{where} is true or false, not {value!r}")
        return [flag] if flag and value else []
    if isinstance(value, bool) and "yes" in (action.choices or ()):
        value = "yes" if value else "no"
    values = value if isinstance(value, list) else [value]
    if not values or any(isinstance(one, bool | dict | list) or one == "" for one in values):
        raise InputError(f"{where} cannot be {value!r}: {action.help}")
    texts = [str(one) for one in values]
    if flag and action.nargs is not None:
        return [flag, *texts]
    if len(texts) > 1 and not isinstance(action, _REPEATED):
        if action.dest != "lam":
            raise InputError(f"{where} takes one value, not the list {value!r}")
        texts = [",".join(texts)]
    return [f"{flag}={text}" if flag else text for text in texts]
