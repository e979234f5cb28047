"""Read a pipeline's TOML file, apply the overrides, and check every key before any work."""

from __future__ import annotations

import sys
from dataclasses import dataclass, fields
from typing import Any

from spark_sparsify.checks import real_number
from spark_sparsify.cli import focus, inputs, output
from spark_sparsify.cli.context import Context
from spark_sparsify.cli.pipeline.steps import (
    COMMANDS,
    LEARNERS,
    Step,
    parse_step,
    reading_keys,
    refuse_unknown,
)
from spark_sparsify.errors import InputError
from spark_sparsify.io.files import TABLE_PREFIX
from spark_sparsify.io.paths import is_pipe
from spark_sparsify.methods.options import Options
from spark_sparsify.storage.access import reach
from spark_sparsify.storage.saving import refuse_table

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


@dataclass(frozen=True)
class Plan:
    conf: str
    settings: dict[str, Any]  # the file, after the overrides
    build: Step  # sparsify or append
    verify: Step | None
    learners: list[Step]
    report: str | None

    @property
    def steps(self) -> list[Step]:
        return [self.build, *self.learners, *filter(None, [self.verify])]

    @property
    def verifies_own_edges(self) -> bool:
        return self.verify is not None and "edges" not in self.settings["verify"]


def read_plan(path: str, overrides: list[str], context: Context) -> Plan:
    found = inputs.locate(path, context)
    with reach(found, output.spark_for(found, context)) as (files, place):
        text = files.read_text(place)
    if text is None:
        raise InputError(f"there is no pipeline file {path}")
    try:
        settings = tomllib.loads(text.decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None
    for override in overrides:
        _override(settings, override)
    plan = _plan(path, settings)
    for step in plan.steps:
        context.expect(step.args)
    return plan


def _override(settings: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"--set takes KEY=VALUE, as in sparsify.seed=1, not {override!r}")
    *path, name = key.strip().replace("-", "_").split(".")
    table: Any = settings
    for part in path:
        if isinstance(table, dict):
            table = table.setdefault(part, {})
        elif isinstance(table, list) and part.isdecimal() and 1 <= int(part) <= len(table):
            table = table[int(part) - 1]
        else:
            table = None
    if not isinstance(table, dict):
        raise InputError(f"--set {key} names no key of a table; number repeated tables, as in smooth.1.lam")
    if not text:
        if name not in table:
            raise InputError(f"--set {key}= would remove a key that is not there")
        del table[name]
    elif text in ("true", "false") or text.startswith(("[", '"')):
        try:
            table[name] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            raise InputError(f"--set {key}: {text} is not a TOML list or string") from None
    else:
        table[name] = text  # the command's own parser reads it, so that 007 stays 007


def _plan(path: str, settings: dict[str, Any]) -> Plan:
    refuse_unknown(settings, ("report", "overwrite", *COMMANDS), path)
    report, overwrite = settings.get("report"), settings.get("overwrite", False)
    if not isinstance(overwrite, bool):
        raise InputError(f"overwrite is true or false, not {overwrite!r}")
    if not isinstance(report, str | None):
        raise InputError(f"report is the path of a JSON file, not {report!r}")
    if report is not None:
        output.check_report_path(report)
    builders = [name for name in ("sparsify", "append") if name in settings]
    if len(builders) != 1:
        raise InputError(f"{path} needs one table [sparsify] or one table [append], and not both")

    def step(command: str, label: str, table: dict[str, Any]) -> Step:
        return parse_step(command, label, table, overwrite=overwrite)

    build = step(builders[0], builders[0], _table(settings[builders[0]], builders[0]))
    if build.command == "sparsify":
        given = build.keywords()
        chosen = {option.name: given[option.name] for option in fields(Options) if option.name in given}
        focus.check(build.args, Options(**chosen))
    else:
        refuse_table(build.args.sparsifier)

    verify = None
    if "verify" in settings:
        table = _table(settings["verify"], "verify")
        verify = step(
            "verify", "verify", table if "edges" in table else _on_all(table, "verify.edges", settings)
        )
        if verify.args.max_epsilon is not None:
            real_number(verify.args.max_epsilon, "verify.max_epsilon", at_least=0)

    learners = []
    for command in filter(LEARNERS.__contains__, settings):
        repeated = isinstance(settings[command], list)
        for number, table in enumerate(settings[command] if repeated else [settings[command]], 1):
            label = f"{command}.{number}" if repeated else command
            table = dict(_table(table, label))
            if table.get("refine_on") is False:
                del table["refine_on"]
            elif table.get("refine_on") is True:
                if is_pipe(build.args.edges):
                    raise InputError(f"{label}.refine_on reads the edges again, which a pipe does not allow")
                table = _on_all(table, f"{label}.refine_on", settings)
            learners.append(step(command, label, table))
    return Plan(path, settings, build, verify, learners, report)


def _table(value: Any, label: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{label} must be one table, written [{label}]")
    return value


def _on_all(table: dict[str, Any], where: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The table with one key set to the pipeline's full graph, and the keys that say how to read that."""
    if "sparsify" not in settings:
        raise InputError(f"{where} must be the path of the full graph, since [append] reads only a batch")
    if own := sorted(table.keys() & set(reading_keys())):
        raise InputError(f"{own[0]} belongs in [sparsify], unless {where} is a path of its own")
    built = settings["sparsify"]
    edges, form = str(built["edges"]), {key: built[key] for key in reading_keys() if key in built}
    if form.get("format") == "table":  # that key would make a learner take the sparsifier for a table too
        edges = TABLE_PREFIX + edges.removeprefix(TABLE_PREFIX)
        del form["format"]
    return table | form | {where.rpartition(".")[2]: edges}
