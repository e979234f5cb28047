"""The file operations of paths that only Spark can reach.

Everything can be done with DataFrames, as Spark Connect needs. A classic session also has Hadoop's file
system, which can delete, rename and write a single file. That may lack credentials which DataFrames have, as
under Unity Catalog, so whatever it refuses is done with DataFrames.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from spark_sparsify.errors import StorageError
from spark_sparsify.io.files import contains
from spark_sparsify.spark.counting import Incomplete
from spark_sparsify.spark.failures import SPARK_ERRORS
from spark_sparsify.spark.frames import from_arrow, to_arrow
from spark_sparsify.spark.site import running_session

_ROWS_A_FILE = 1 << 22
_BYTES_A_ROW = 1 << 23  # Spark Connect limits the size of a message
_POSITION = "_sparsify_position"

T = TypeVar("T")


def session_for(path: str, spark: SparkSession | None) -> SparkSession:
    """The session given, else the active one."""
    spark = spark or running_session()
    if spark is None:
        raise StorageError(f"{path} can only be reached through Spark, and no session is active; start one")
    return spark


def literal(path: str) -> str:
    """The pattern that Spark's readers match to this path alone."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


class SparkFiles:
    """``Files`` through a Spark session."""

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark

    def hadoop(self, path: str) -> tuple[Any, Any] | None:
        """Hadoop's file system and path objects, where the session gives access to them."""
        if contains("dbfs:/Volumes", path):  # Databricks does not support volumes in JVM libraries
            return None
        session: Any = self.spark
        try:
            conf = session._jsparkSession.sessionState().newHadoopConf()
            place = session._jvm.org.apache.hadoop.fs.Path(path)
            return place.getFileSystem(conf), place
        except Exception:  # Connect, or a cluster that forbids it; DataFrames will name a real fault
            return None

    def ask(self, path: str, action: Callable[[Any, Any], T]) -> T | None:
        """What an action on Hadoop's file system and path gives, or None if it is out of reach or refuses."""
        if hadoop := self.hadoop(path):
            with suppress(*SPARK_ERRORS):
                return action(*hadoop)
        return None

    def hadoop_finds(self, path: str) -> bool | None:
        return self.ask(path, lambda system, place: system.exists(place))

    def _files(self, path: str, pattern: str = "") -> DataFrame | None:
        """A row for each data file at or under the path, or None if there is no such path."""
        if self.hadoop_finds(path) is False:
            return None
        try:
            reader = self.spark.read.format("binaryFile").option("recursiveFileLookup", "true")
            frame = reader.load(literal(path) + pattern)
            frame.schema  # noqa: B018 - Connect looks at the path only now
        except AnalysisException as error:
            if "PATH_NOT_FOUND" in str(error):
                return None
            raise
        return frame

    def exists(self, path: str) -> bool:
        found = self.hadoop_finds(path)
        return self._files(path) is not None if found is None else found

    def is_file(self, path: str) -> bool:
        """False without Hadoop: a DataFrame cannot prove it, and a folder must never be taken for a file."""
        return bool(self.ask(path, lambda system, place: system.isFile(place)))

    def has_data(self, path: str) -> bool:
        frame = self._files(path)
        return frame is not None and bool(frame.select("path").take(1))

    def names(self, folder: str) -> list[str]:
        """Without Hadoop, a file whose own name is hidden is not seen."""
        names = self.ask(
            folder, lambda system, place: [one.getPath().getName() for one in system.listStatus(place)]
        )
        if names is None:
            frame = self._files(folder, "/*")  # a pattern also leads into hidden folders
            files = [] if frame is None else [unquote(row.path) for row in frame.select("path").collect()]
            names = [file.rpartition(f"/{folder.rpartition('/')[2]}/")[2].partition("/")[0] for file in files]
        return sorted(set(names))

    def read_text(self, path: str) -> bytes | None:
        def read(system: Any, place: Any) -> bytes:
            with closing(system.open(place)) as stream:
                return bytes(self.spark._jvm.org.apache.commons.io.IOUtils.toByteArray(stream))  # type: ignore[union-attr]

        text = self.ask(path, read) if self.is_file(path) else None
        return (b"".join(self.read_parts(path).values()) or None) if text is None else text

    def write_text(self, path: str, text: str) -> None:
        def write(system: Any, place: Any) -> bool:
            if system.isDirectory(place):
                system.delete(place, True)
            with closing(system.create(place, True)) as stream:
                stream.write(bytearray(text.encode()))
            return True

        if not self.ask(path, write):
            line = self.spark.range(1, numPartitions=1).select(F.lit(text.removesuffix("\n")))
            line.write.mode("overwrite").option("compression", "none").text(path)
            if text and not self.has_data(path):
                raise Incomplete(path, len(text.splitlines()), 0, "lines")

    def read_parts(self, folder: str) -> dict[str, bytes]:
        frame = self._files(folder)
        if frame is None:
            return {}
        starts = F.explode(F.expr(f"sequence(1, greatest(length(content), 1), {_BYTES_A_ROW})"))
        pieces = frame.select(_file_name(), "content", starts.alias("start")).select(
            "name", "start", F.expr(f"substring(content, start, {_BYTES_A_ROW})").alias("piece")
        )
        found: dict[str, list[bytes]] = {}
        for row in sorted(to_arrow(pieces).to_pylist(), key=lambda row: (row["name"], row["start"])):
            found.setdefault(row["name"], []).append(row["piece"])
        return {name: b"".join(blocks) for name, blocks in found.items()}

    def in_order(self, table: pa.Table) -> DataFrame:
        """The table as one partition, in the order of its rows."""
        numbered = table.append_column(_POSITION, pa.array(np.arange(table.num_rows)))
        return from_arrow(self.spark, numbered).repartition(1).sortWithinPartitions(_POSITION).drop(_POSITION)

    def write_table(self, folder: str, table: pa.Table) -> dict[str, str]:
        frame = self.in_order(table)
        writer = frame.write.mode("overwrite").option("maxRecordsPerFile", _ROWS_A_FILE)
        writer.option("compression", "snappy").parquet(folder)
        if (found := self.count_rows(folder, frame)) != table.num_rows:
            raise Incomplete(folder, table.num_rows, found)
        written = self._files(folder)
        if written is None:
            raise OSError(f"{folder} was written but cannot be read back")
        return dict(sorted(map(tuple, written.select(_file_name(), F.sha2("content", 256)).collect())))

    def count_rows(self, folder: str, like: DataFrame) -> int:
        """The rows in a folder of Parquet, which may have no parts."""
        return self.counting_reader().schema(like.schema).parquet(literal(folder)).count()

    def counting_reader(self) -> DataFrameReader:
        """It skips a part that its task cannot see, so that the count comes out short and tells why."""
        return self.spark.read.option("ignoreMissingFiles", True)

    def copy_table(self, source: str, folder: str, table: pa.Table) -> dict[str, str]:
        return self.write_table(folder, table)

    def remove(self, path: str) -> None:
        removed = self.ask(path, lambda system, place: system.delete(place, True))
        if not removed and self.exists(path):
            if removed is not None:
                raise OSError(f"could not remove {path}")
            nothing = self.spark.range(0, numPartitions=1).select(F.lit(""))  # the nearest thing to deleting
            nothing.write.mode("overwrite").option("compression", "none").text(path)

    @contextmanager
    def claim(self, folder: str) -> Iterator[None]:
        if not self.exists(folder):
            self.write_text(f"{folder}/lock", "")
        yield


def _file_name() -> Any:
    return F.substring_index("path", "/", -1).alias("name")
