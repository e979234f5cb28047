"""Executors use the driver's compiled kernels, and the driver sees how far their tasks are."""

import logging
import os
import subprocess
import sys
import time
from functools import partial

import pyarrow as pa
import pytest

from spark_sparsify import progress
from spark_sparsify.jit import ahead, cache, kernel
from spark_sparsify.spark import kernels
from spark_sparsify.spark.caching import job_named
from spark_sparsify.spark.session import is_connect
from spark_sparsify.spark.workers import mapped

START = ahead.start  # before conftest turns it off


def test_a_task_with_a_disk_of_its_own_compiles_nothing(spark, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # which the workers do not see
    monkeypatch.setattr(cache, "used", {})
    monkeypatch.setattr(kernels, "_is_local", lambda spark: False)
    unknown = time.time_ns()

    def task(batches):
        list(batches)
        compiled = kernel(lambda: unknown)
        yield pa.record_batch([[compiled()], [len(compiled.stats.cache_misses)]], names=["value", "compiled"])

    next(task([]))
    (row,) = mapped(spark.range(0, 1, 1, 1), task, "value long, compiled long").collect()
    assert tuple(row) == (unknown, 0)


@pytest.mark.parametrize("same", [True, False])
def test_the_driver_waits_only_for_executors_like_itself(spark, monkeypatch, caplog, same):
    waits = []
    monkeypatch.setattr(ahead, "is_running", lambda: True)
    monkeypatch.setattr(ahead, "wait", partial(waits.append, True))
    monkeypatch.setattr(kernels, "_is_local", lambda spark: False)
    if not same:
        monkeypatch.setattr(kernels.keys, "environment", lambda: "another")
    with caplog.at_level(logging.INFO, "spark_sparsify"):
        kernels.prepare(spark)
    assert bool(waits) == same != ("another processor" in caplog.text)


@pytest.mark.system
def test_a_rehearsal_fills_the_cache_once(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(ahead, "_process", None)
    monkeypatch.setattr(ahead, "_PATIENCE_SECONDS", 500)
    START(True)
    assert ahead.is_running()
    ahead.wait()
    names = ahead.rehearsed(True)
    assert len(cache.stored_forms(names)) == len(names) > 40
    monkeypatch.setattr(ahead, "_process", None)
    START(True)
    assert ahead._process is None
    program = "import logging, spark_sparsify.api.rehearsal as r; logging.basicConfig(level=20); r.main(True)"
    again = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "compiling" not in again.stderr


def test_a_round_shows_the_tasks_that_are_done(spark, tmp_path, monkeypatch, caplog):
    if is_connect(spark) and not hasattr(type(spark), "registerProgressHandler"):
        pytest.skip("Spark Connect reports progress from version 4")
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.05)
    monkeypatch.setattr(progress, "_FIRST_LOG_SECONDS", 0.0)
    seen = tmp_path / "seen"

    def task(batches):
        for batch in batches:
            deadline = time.monotonic() + 60
            while (
                batch.column(0)[0].as_py() == 2 and not os.path.exists(seen) and time.monotonic() < deadline
            ):
                time.sleep(0.02)
            yield batch

    def release(record):
        if record.getMessage().startswith("leaves: 2 of 3 tasks, "):
            seen.touch()
        return True

    monkeypatch.setattr(progress.log, "filters", [release])
    with caplog.at_level(logging.INFO, "spark_sparsify"), progress.step("leaves"), job_named(spark, "leaves"):
        spark.range(0, 3, 1, 3).mapInArrow(task, "id long").collect()
    assert seen.exists()
