"""Run a checked pipeline. Every result is made first, and written only when all steps have succeeded."""

from __future__ import annotations

import json
import logging
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import asdict
from datetime import datetime, timezone
from itertools import combinations
from typing import Any

import pyarrow.parquet as pq

from spark_sparsify.api.sparsifier import Sparsifier
from spark_sparsify.api.sparsify import sparsify
from spark_sparsify.api.verify import gate_failure, verify
from spark_sparsify.cli import focus, output, read_flags
from spark_sparsify.cli.checkpoints import checkpoint_for, overlap
from spark_sparsify.cli.context import Context
from spark_sparsify.cli.inputs import sparsifier_from
from spark_sparsify.cli.pipeline.conf import Plan
from spark_sparsify.cli.pipeline.steps import module_of
from spark_sparsify.errors import SparsifyError, StorageError
from spark_sparsify.io.files import DriverPath, is_remote
from spark_sparsify.io.write.text import plain
from spark_sparsify.progress import log, step
from spark_sparsify.storage.checkpoint import Checkpoint
from spark_sparsify.storage.protection import share_files
from spark_sparsify.version import __version__


def run_pipeline(plan: Plan, context: Context) -> None:
    with ExitStack() as scratch:
        _Run(plan, context, scratch).all()


class _Run:
    def __init__(self, plan: Plan, context: Context, scratch: ExitStack) -> None:
        self.plan, self.context, self.scratch = plan, context, scratch
        self.start = time.perf_counter()
        self.report: dict[str, Any] = {
            "status": "failed",
            "error": None,
            "version": __version__,
            "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "seconds": None,
            "settings": plan.settings,
            "steps": [],
            "sparsifier": None,
            "verify": None,
            "outputs": [],
            "warnings": [],
        }
        listener = _Warnings(self.report["warnings"])
        log.addHandler(listener)
        scratch.callback(log.removeHandler, listener)

    def all(self) -> None:
        try:
            with redirect_stdout(sys.stderr):  # standard output is the report's
                checkpoint = self.check()
                edges, h = self.build(checkpoint)
                self.verify(edges, h, checkpoint)
                del edges
                self.write(h, self.learn(h, checkpoint))
                self.report.update(status="ok", seconds=time.perf_counter() - self.start)
                if self.plan.report is not None:
                    self.spare_outputs(self.plan.report)
                    output.write_json(self.plan.build.args, self.context, self.report, self.plan.report)
        except BaseException as error:
            cause = str(error).strip() or type(error).__name__
            self.report.update(status="failed", error=cause, seconds=time.perf_counter() - self.start)
            raise
        finally:
            print(json.dumps(plain(self.report), indent=2))

    def check(self) -> Checkpoint | None:
        """Refuse now any output that could not be written later."""
        plan, build = self.plan, self.plan.build
        inputs = [plan.conf, *(path for one in plan.steps for path in one.inputs)]
        results = [*(learner.args.out for learner in plan.learners), *filter(None, [plan.report])]
        for one, other in combinations([build.args.out, *results], 2):
            if overlap(one, other, self.context):
                raise _overlapping(one, other)
        output.check_output(build.args, self.context, store=True, inputs=inputs)
        for path in results:
            output.check_output(build.args, self.context, path, inputs=inputs)
        folder = getattr(build.args, "checkpoint", None)
        return checkpoint_for(folder, self.context, build.args.out, *results, *inputs)

    def build(self, checkpoint: Checkpoint | None) -> tuple[Any, Sparsifier]:
        build, old = self.plan.build, None
        with self.timed("read"):
            if build.command == "append":
                old = sparsifier_from(build.args.sparsifier, self.context, out=build.args.out)
            edges = read_flags.edges_from(build.args.edges, build.args, self.context, beside=old)
        with self.timed(build.command) as figures:
            keywords = build.keywords()
            if checkpoint is not None:
                keywords["checkpoint"] = checkpoint
            if old is None:
                keywords["focus"] = focus.read(build.args, self.context, edges)
                h = sparsify(edges, **keywords)
                read_flags.remember_weight(h, build.args, self.context)
            else:
                h = old.append(edges, **keywords, **read_flags.weight_as_read(edges))
                figures["applied"] = h is not old
        self.report["sparsifier"] = h.report
        log.info("%s", h.report)
        return edges, h

    def verify(self, edges: Any, h: Sparsifier, checkpoint: Checkpoint | None) -> None:
        if self.plan.verify is None:
            return
        args = self.plan.verify.args
        with self.timed("verify"):
            if not self.plan.verifies_own_edges:
                edges = read_flags.edges_from(args.edges, args, self.context, beside=h)
            found = verify(edges, h, **self.plan.verify.keywords(), **read_flags.weight_as_read(edges))
        log.info("%s", found)
        failure = None if args.max_epsilon is None else gate_failure(found, args.max_epsilon, "max_epsilon")
        passed = None if args.max_epsilon is None else failure is None
        self.report["verify"] = asdict(found) | {"max_epsilon": args.max_epsilon, "passed": passed}
        if failure is None:
            return
        if found.epsilon <= args.max_epsilon:  # the same sparsifier may pass a longer search
            raise SparsifyError(f"{failure}. Nothing was written")
        if checkpoint is not None:  # the next run needs other options, for which it would be refused
            checkpoint.clear()
        raise SparsifyError(f"{failure}, so nothing was written; allow more edges")

    def learn(self, h: Sparsifier, checkpoint: Checkpoint | None) -> list[str]:
        """Run each learner's command on the driver's disk. Returns the files of their results."""
        if not self.plan.learners:
            return []
        folder = self.scratch.enter_context(tempfile.TemporaryDirectory(prefix="spark-sparsify-"))
        saved = DriverPath(f"{folder}/sparsifier")
        h.save(saved)
        files: list[str] = [DriverPath(f"{folder}/{learner.label}.parquet") for learner in self.plan.learners]
        for learner, file in zip(self.plan.learners, files, strict=True):
            with self.timed(learner.label) as figures:
                args = Namespace(**vars(learner.args) | {"graph": saved, "out": file})
                self.context.findings = {}
                try:
                    module_of(learner.command).run(args, self.context)
                finally:
                    figures.update(self.context.findings)
                    if figures.get("passed") is False and checkpoint is not None:
                        checkpoint.clear()  # as after a failed verify
                table = pq.read_table(file)
                figures.update(rows=len(table), rows_with_nulls=len(table) - len(table.drop_null()))
        return files

    def write(self, h: Sparsifier, files: list[str]) -> None:
        with self.timed("write"):
            for learner, file in zip(self.plan.learners, files, strict=True):
                self.spare_outputs(learner.args.out)
                output.write_result(learner.args, self.context, pq.read_table(file))
                self.report["outputs"].append(learner.args.out)
            # Last, so that an append which fails earlier can be run again.
            self.spare_outputs(self.plan.build.args.out)
            output.save_sparsifier(self.plan.build.args, self.context, h)
            self.report["outputs"].append(self.plan.build.args.out)

    def spare_outputs(self, path: str) -> None:
        """Refuse to replace what this run wrote. Under Connect, only their files show two paths to be one."""
        for written in self.report["outputs"]:
            if (is_remote(path) or is_remote(written)) and share_files(path, written, self.context.spark):
                raise _overlapping(written, path)

    @contextmanager
    def timed(self, name: str) -> Iterator[dict[str, Any]]:
        """Gives the step's entry in the report. Its time stays null if it fails."""
        start = time.perf_counter()
        figures: dict[str, Any] = {"name": name, "seconds": None}
        self.report["steps"].append(figures)
        with step(f"[{name}]"):
            yield figures
        figures["seconds"] = time.perf_counter() - start


def _overlapping(one: str, other: str) -> StorageError:
    return StorageError(f"the outputs {one} and {other} overlap; give each a place of its own")


class _Warnings(logging.Handler):
    def __init__(self, lines: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._lines = lines

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.append(record.getMessage().removeprefix("warning: "))
