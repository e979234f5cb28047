"""An archive of the classes that Spark loads, which about halves what each new JVM of the tests costs.

``python -m tests.spark.class_archive`` writes it into the environment. A JVM that it does not fit ignores it.
"""

import os
import sys
import tempfile
from pathlib import Path

ARCHIVE = Path(sys.prefix, "spark-classes.jsa")


def java_options():
    """Without the log, as Spark reads the standard output of its launcher, which has other classes."""
    if not ARCHIVE.exists():
        return ""
    return f' "-XX:SharedArchiveFile={ARCHIVE}" -Xlog:cds=off -Xlog:cds+dynamic=off'


def write():
    from pyspark import SparkContext
    from pyspark.sql import SparkSession

    from spark_sparsify.spark.java import ensure_java

    ensure_java()
    ARCHIVE.unlink(missing_ok=True)
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    options = f'"-XX:ArchiveClassesAtExit={ARCHIVE}" -Xlog:disable -XX:TieredStopAtLevel=1'
    builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    builder.config("spark.ui.showConsoleProgress", "false")
    spark = builder.config("spark.driver.extraJavaOptions", options).getOrCreate()
    with tempfile.TemporaryDirectory() as folder:
        rows = spark.range(9).repartition(2).mapInArrow(lambda batches: batches, "id long").cache()
        rows.groupBy("id").count().write.parquet(f"{folder}/parquet")
        spark.read.parquet(f"{folder}/parquet").join(rows, "id").write.csv(f"{folder}/csv")
        spark.read.csv(f"{folder}/csv").toArrow()
    jvm = SparkContext._gateway.proc
    spark.stop()
    jvm.stdin.close()  # at which it writes the archive and ends
    jvm.wait()


if __name__ == "__main__":
    write()
