"""The Spark session of one command, started when first needed."""

from __future__ import annotations

import importlib.util
from argparse import Namespace
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from spark_sparsify.progress import log
from spark_sparsify.spark import site


class Context(ExitStack):
    """What a command may use, released when it ends."""

    def __init__(self, *, use_spark: bool) -> None:
        super().__init__()
        self._use_spark = use_spark
        self._names_tables = self._sparsifies = False
        self.noted: set[str] = set()  # the outputs whose place has been remarked on
        self.findings: dict[str, Any] = {}  # what a learner has to say of its answer, for a pipeline's report

    def expect(self, args: Namespace) -> None:
        """See from a command's arguments whether its session will need a catalog, and the usual kernels."""
        from spark_sparsify.io.files import is_table

        texts = {key: value for key, value in vars(args).items() if isinstance(value, str)}
        forms = (texts.get("format"), texts.get("node_format"))
        self._names_tables |= "table" in forms or any(map(is_table, texts.values()))
        self._sparsifies |= texts.get("command") not in (None, "knn-graph", "densify")

    @property
    def site_spark(self) -> Any:
        """The session if one is running, or if the site's settings bear on what a plain path means."""
        if "spark" in vars(self):
            return self.spark
        if not self._use_spark or self._server_is_down:
            return None
        if (running := site.running_session()) is not None:
            return running
        return self.spark if site.provides_session() or site.names_a_file_system() else None

    @cached_property
    def _server_is_down(self) -> bool:
        return site.server_is_down(site.running_session())

    @cached_property
    def spark(self) -> Any:
        """The session, or None when the command runs in-process."""
        if not self._use_spark:
            log.info("running in-process (--no-spark)")
            return None
        if importlib.util.find_spec("pyspark") is None:
            log.info("running in-process (pyspark is not installed)")
            return None
        from spark_sparsify.jit import ahead
        from spark_sparsify.spark.session import command_session

        if self._sparsifies:
            ahead.start(cluster=site.provides_session() or site.has_databricks_connect())
        return self.enter_context(command_session(catalog=True) if self._names_tables else command_session())


def site_session(context: Context | None) -> Any:
    """``site_spark``, for callers whose local paths need no context at all."""
    return context.site_spark if isinstance(context, Context) else None
