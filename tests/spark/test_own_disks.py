"""Two real executors, of which one has a disk of its own at the output path."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

DRIVER = """
import os, sys, time
from pathlib import Path
from pyspark.sql import SparkSession
from spark_sparsify.storage.output import write_result
from spark_sparsify.errors import StorageError

spark = (
    SparkSession.builder.master("local-cluster[2,1,600]")
    .config("spark.executor.memory", "600m")
    .config("spark.driver.host", "127.0.0.1")
    .config("spark.driver.bindAddress", "127.0.0.1")
    .config("spark.ui.enabled", "false")
    .config("spark.hadoop.fs.viewfs.mounttable.default.link./disk", "file:/proc/self/cwd/disk")
    .getOrCreate()
)
try:
    deadline = time.monotonic() + 300
    while spark._jsc.sc().getExecutorMemoryStatus().size() < 3 and time.monotonic() < deadline:
        time.sleep(0.2)
    sharing, apart = Path(os.environ["SPARK_HOME"]).glob("work/*/*")  # the executors' working folders
    (sharing / "disk").symlink_to(Path("disk").resolve())
    (apart / "disk").mkdir()
    write_result("viewfs:/disk/out", spark.range(0, 80_000, 1, 2), overwrite=True)
except (StorageError, OSError) as error:
    print(error)
finally:
    spark.stop()
"""


@pytest.mark.system
@pytest.mark.skipif(sys.platform != "linux", reason="gives each process its own disk by /proc/self/cwd")
def test_rows_on_an_executors_own_disk_replace_nothing(tmp_path):
    import pyspark

    home, earlier = tmp_path / "home", tmp_path / "disk" / "out"
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    earlier.mkdir(parents=True)
    for name in ("_sparsify_result", "part-0"):
        (earlier / name).write_text("earlier")
    environment = os.environ | {
        "SPARK_HOME": str(home),
        "SPARK_LOCAL_HOSTNAME": "127.0.0.1",
        "SPARK_SCALA_VERSION": "2.12" if pyspark.__version__ < "4" else "2.13",
        "PYTHONPATH": str(Path(__file__).parents[2]),
    }
    command = [sys.executable, "-c", DRIVER]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
    # Either executor may do the counting, and the one with its own disk finds nothing.
    error = "produced 80,000 rows for viewfs:/disk/out, but (40,000|0) are found"
    assert re.search(error, done.stdout), done.stdout + done.stderr[-4000:]
    assert sorted(os.listdir(earlier)) == ["_sparsify_result", "part-0"]
