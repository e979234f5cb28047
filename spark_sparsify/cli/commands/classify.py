"""Label every node of a graph from the labels of a few.

example:
  spark-sparsify classify sparse/ known.csv labels.csv --method auto --refine-on edges.parquet --passes 3

With --min-accuracy, the exit status is 1 if the held-out accuracy is lower, or cannot be measured.
"""

from __future__ import annotations

import argparse

from spark_sparsify.choices import CLASSIFY_METHODS
from spark_sparsify.cli import graphs, output, read_flags
from spark_sparsify.cli.context import Context
from spark_sparsify.errors import SparsifyError

_METHOD_HELP = "the learner; auto takes the best on held-out labels (default: %(default)s)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("graph", metavar="GRAPH", help=graphs.GRAPH_HELP)
    add("labels", metavar="LABELS", help="a table of id and label")
    add("out", metavar="OUT", help=f"id, label, score: {graphs.OUT_HELP}")
    add("--method", choices=CLASSIFY_METHODS, default=CLASSIFY_METHODS[0], help=_METHOD_HELP)
    add("--validate", action="store_true", help="log the accuracy on held-out labels")
    add("--scores", action="store_true", help="add the calibrated probability of every class")
    add(
        "--min-accuracy", type=share, metavar="A", help="write nothing if the held-out accuracy is under this"
    )
    graphs.add_lam_argument(parser)
    graphs.add_costs_argument(parser)
    graphs.add_graph_arguments(parser)
    read_flags.add_unlabelled_argument(parser)
    read_flags.add_node_arguments(parser)
    output.add_output_arguments(parser)


def run(args: argparse.Namespace, context: Context) -> None:
    from spark_sparsify.api.classify import classify

    least = args.min_accuracy
    output.check_output(args, context)
    lam, graph = graphs.lam_from(args), graphs.graph_from(args.graph, args, context)
    labels = read_flags.node_table_from(args.labels, args, context, ids=graphs.id_type(graph))
    options = {"method": args.method, "lam": lam, "costs": args.costs, "unlabelled": args.unlabelled}
    options |= graphs.graph_options(args, context, graph)
    found = classify(
        graph, labels, validate=args.validate or least is not None, scores=args.scores, **options
    )
    facts = context.findings = {key: value for key, value in found.attrs.items() if key != "cv"}
    if least is not None:
        facts.update(min_accuracy=least, passed=facts["accuracy"] is not None and facts["accuracy"] >= least)
        if facts["accuracy"] is None:
            raise SparsifyError("min_accuracy is set, but no label could be held out, so nothing was written")
        if not facts["passed"]:
            raise SparsifyError(
                f"the held-out accuracy is {facts['accuracy']:.4g} ± {facts['standard_error']:.2g}, under "
                f"min_accuracy {least:g}, so nothing was written"
            )
    output.write_result(args, context, found)


def share(text: str) -> float:
    if not 0 <= float(text) <= 1:
        raise argparse.ArgumentTypeError(f"give a share between 0 and 1, such as 0.8, not {text}")
    return float(text)
