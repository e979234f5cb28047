"""The first run beside a later one, the demo beside a bare Spark job, and --help.

python -m benchmarks.first_run [ANOTHER_CHECKOUT]
"""

from __future__ import annotations

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

from benchmarks.tables import DOCS, publish
from spark_sparsify.spark.java import ensure_java

NODES, ROWS, CLASSES, LABELLED = 2_000, 80_000, 4, 100
TURNS = 3
COMMAND = ("-m", "spark_sparsify")
PIPELINE = """
sparsify = { edges = "edges.parquet", out = "sparsifier" }
classify = { labels = "labels.parquet", out = "labels.csv" }
"""
BARE_JOB = """
from pyspark.sql import SparkSession
builder = SparkSession.builder.master("local[*]").config("spark.ui.enabled", "false")
spark = builder.config("spark.driver.host", "127.0.0.1").getOrCreate()
spark.range(0, 1, 1, 1).mapInArrow(lambda batches: batches, "id long").collect()
spark.stop()
"""


class Cost(NamedTuple):
    seconds: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} ({self.cpu:.1f})"


def measure(words: tuple[str, ...], checkout: Path, folder: Path, cache: str, **more: str) -> Cost:
    """Run Python in ``folder``. Its descendants are polled, since nothing waits for Spark's workers."""
    env = {name: value for name, value in os.environ.items() if name != "SPARK_SPARSIFY_CACHE"}
    env |= {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(folder / cache), **more}
    env |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    with open(folder / "log", "w") as log:
        start, used = time.perf_counter(), {}
        process = psutil.Popen([sys.executable, *words], cwd=folder, env=env, stdout=log, stderr=log)
        family, polls = {process}, 0
        while process.poll() is None:
            with suppress(psutil.Error):
                if (polls := polls + 1) % 10 == 0:
                    family.update(process.children(recursive=True))
            for member in list(family):
                try:
                    used[member.pid] = sum(member.cpu_times()[:2])
                except psutil.Error:
                    family.remove(member)
            time.sleep(0.02)
    if process.returncode:
        raise subprocess.SubprocessError((folder / "log").read_text())
    return Cost(time.perf_counter() - start, sum(used.values()))


def write_inputs(folder: Path) -> None:
    """Four edges in five join two nodes of one class."""
    rng = np.random.default_rng(0)
    src, anyone = rng.integers(0, NODES, (2, ROWS))
    alike = (src + CLASSES * rng.integers(1, NODES // CLASSES, ROWS)) % NODES
    edges = pd.DataFrame({"src": src, "dst": np.where(rng.random(ROWS) < 0.8, alike, anyone)})
    edges.to_parquet(folder / "edges.parquet")
    known = np.arange(LABELLED)
    pd.DataFrame({"id": known, "label": known % CLASSES}).to_parquet(folder / "labels.parquet")
    (folder / "job.toml").write_text(PIPELINE)


def first_and_second(name: str, checkout: Path, folder: Path, *, spark: bool) -> dict[str, object]:
    words = (*COMMAND, "run", "job.toml", "--overwrite", *([] if spark else ["--no-spark"]))
    cache = f"{name}-{'spark' if spark else 'local'}"
    kept = {"SPARK_SPARSIFY_CACHE": str(folder / f"{cache}-kept")}
    first = measure(words, checkout, folder, cache, **kept)
    second = measure(words, checkout, folder, cache)
    has_folder = Path(kept["SPARK_SPARSIFY_CACHE"]).exists()
    return {
        "version": name,
        "engine": "local Spark" if spark else "in-process",
        "first run": first,
        "second run": second,
        "extra": Cost(first.seconds - second.seconds, first.cpu - second.cpu),
        "new machine, filled cache folder": measure(words, checkout, folder, f"{cache}-new", **kept)
        if has_folder
        else "none",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="a checkout of another version, to compare with")
    other, here = parser.parse_args().other, DOCS.parent
    checkouts = {"this": here} | ({other.resolve().name: other.resolve()} if other else {})
    sys.argv[1:] = ["CHECKOUT"] if other else []  # as the page shows the command
    ensure_java()
    for checkout in checkouts.values():
        compileall.compile_dir(checkout / "spark_sparsify", quiet=1)  # as pip does
    with tempfile.TemporaryDirectory() as name:
        write_inputs(folder := Path(name))
        rows = [
            first_and_second(version, checkout, folder, spark=spark)
            for spark in (False, True)
            for version, checkout in checkouts.items()
        ]
        publish("first-run.md", "first-run", rows, module="first_run")

        measure((*COMMAND, "demo", "--no-spark"), here, folder, "this-spark")  # fills the cache
        programs = {
            "a bare Spark job with one Python task": ("-c", BARE_JOB),
            "`spark-sparsify demo`": (*COMMAND, "demo"),
            "`spark-sparsify --help`": (*COMMAND, "--help"),
            "`spark-sparsify sparsify --help`": (*COMMAND, "sparsify", "--help"),
        }
        turns = [
            [measure(words, here, folder, "this-spark") for words in programs.values()] for _ in range(TURNS)
        ]
        costs = dict(zip(programs, (Cost(*cost) for cost in np.median(turns, axis=0)), strict=True))
        rows = [
            {"program": what, "seconds": f"{cost.seconds:.2f}", "CPU seconds": f"{cost.cpu:.1f}"}
            for what, cost in costs.items()
        ]
        publish("first-run.md", "start-up", rows, module="first_run")


if __name__ == "__main__":
    main()
