"""Divide the nodes of a graph into clusters, by spectral clustering.

example:
  spark-sparsify cluster sparse/ clusters.csv --k 10
"""

from __future__ import annotations

import argparse

from spark_sparsify.cli import spectral
from spark_sparsify.cli.context import Context


def add_arguments(parser: argparse.ArgumentParser) -> None:
    spectral.add_arguments(parser, columns="id and cluster", counted="clusters")


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.spectral import cluster

    spectral.run(cluster, args, context)
