"""Give each node coordinates from the Laplacian's lowest eigenvectors.

example:
  spark-sparsify embed sparse/ coordinates.parquet --k 10
"""

from __future__ import annotations

import argparse

from spark_sparsify.cli import spectral
from spark_sparsify.cli.context import Context


def add_arguments(parser: argparse.ArgumentParser) -> None:
    spectral.add_arguments(parser, columns="id and x1 to xK", counted="coordinates")


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.spectral import embed

    spectral.run(embed, args, context)
