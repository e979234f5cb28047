"""The ids that a user's ``focus`` stands for: they are listed, or they are those that have a label."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spark_sparsify.errors import InputError, warn
from spark_sparsify.graph.nodes import Nodes, common_id_type
from spark_sparsify.inputs.frames import (
    id_column,
    is_instance,
    is_spark_frame,
    plain_table,
    same_name,
)
from spark_sparsify.inputs.ids import positions_among
from spark_sparsify.inputs.node_tables import columns_of
from spark_sparsify.inputs.unlabelled import Marks, likely_marks

_SAY_WHICH = 'Pass focus=list(series) for ids, or focus=series.rename("label") for labels by id'


def focus_ids(given: Any, nodes: Nodes) -> pa.Array:
    """Distinct and in rising order. Some may be of nodes that only a later batch brings."""
    ids = _ids(plain_table(given), nodes)
    if len(ids) == 0:
        raise InputError("focus has no ids; leave it out if no node is in focus")
    if ids.null_count:
        raise InputError("focus has a null id")
    common_id_type({"focus": ids.type, "the graph's id column": nodes.ids.type})
    ids = Nodes.of([ids], pa.string() if nodes.are_text else pa.int64()).ids
    absent = ids.filter(pa.array(positions_among(nodes, ids, "focus") < 0))
    examples = ", ".join(map(repr, absent[:3].to_pylist()))
    if len(absent) == len(ids):
        raise InputError(
            f"no id of focus is in the graph: it has {examples}, and the graph has {nodes.name(0)}"
        )
    if len(absent):
        warn(
            f"{len(absent):,} of {len(ids):,} ids of focus are not in the graph ({examples}); they come "
            "into focus if an append brings them"
        )
    return ids


def _ids(given: Any, nodes: Nodes) -> pa.Array:
    if isinstance(given, pd.DataFrame) or is_spark_frame(given):
        return _of_table(given)
    if isinstance(given, Mapping):
        return _of_table(pd.DataFrame({"id": list(given), "label": list(given.values())}))
    if isinstance(given, pd.Series) and _holds_labels(given, nodes):
        return _of_table(pd.DataFrame({"id": given.index.to_flat_index(), "label": given.array}))
    if is_instance(given, "polars", "Series"):
        given = given.to_list()
    elif isinstance(given, pa.Array | pa.ChunkedArray):
        given = given.to_pylist()
    if isinstance(given, str | bytes) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        raise InputError(f"focus is a list of node ids or a table of labels, not {given!r:.80}")
    ids = id_column(given if isinstance(given, np.ndarray | pd.Series | pd.Index) else list(given), "focus")
    if pa.types.is_boolean(ids.type):
        raise InputError("focus holds True and False, but takes ids; for a mask, give the ids that it marks")
    # classify takes an array with a label for each node, whose few classes could pass for ids.
    if not isinstance(given, pd.Series) and len(ids) == len(nodes) > len(pc.unique(ids)):
        raise InputError(
            "focus has as many entries as the graph has nodes, and some repeat, so it may hold labels and "
            "not ids. Pass set(ids), or labels with their ids, as in pandas.Series(labels, index=ids)"
        )
    return ids


def _of_table(table: Any) -> pa.Array:
    columns = list(table.columns)
    known = next((name for name in ("label", "value") if same_name(columns, name)), None)
    if len(columns) == 1 and known != "label":
        if (
            isinstance(table, pd.DataFrame)
            and same_name([table.index.name], "id")
            and not same_name(columns, "id")
        ):
            return _of_table(table.set_axis(["label"], axis=1).reset_index())
        table = table.set_axis(["id"], axis=1) if isinstance(table, pd.DataFrame) else table.toDF("id")
        known = None
    if known is None:
        return columns_of(table, ["id"], "focus")[0]
    if isinstance(table, pd.DataFrame):  # only their absence counts, so labels may be of mixed types
        texts = {name: table[name].astype("string") for name in same_name(columns, known)[:1]}
        table = table.assign(**texts) if table.columns.is_unique else table
    ids, labels = columns_of(table, ["id", known], "focus")
    present = Marks(None).labelled(labels)
    if len(ids) and not present.any():
        raise InputError(f"focus has no row with a {known}")
    if len(ids) > 2 and _are_row_numbers(ids, labels):
        warn(
            f"the ids of focus count its rows from 0, and no {known} occurs twice. If the {known}s are the "
            "ids, give that column alone (--node-id)"
        )
    if known == "label" and (marks := likely_marks(pc.unique(labels.filter(pa.array(present))).to_pylist())):
        warn(
            f'focus has the labels {marks}, and their nodes are in focus. If those mean "no label", leave '
            "their rows out, make them null or pass --unlabelled; if they are classes, give the ids alone"
        )
    return ids.filter(pa.array(present))


def _are_row_numbers(ids: pa.Array, labels: pa.Array) -> bool:
    """As in the file that pandas writes for a Series of ids."""
    if not ids.equals(pa.array(np.arange(len(ids)))) or len(pc.unique(labels).drop_null()) < len(ids):
        return False
    return not pc.any(pc.match_substring(labels.cast(pa.string()), ".")).as_py()


def _holds_labels(series: pd.Series, nodes: Nodes) -> bool:
    """Whether the ids are a Series' index, not its values. Its names tell, or else what it holds."""
    name, index = str(series.name).lower(), series.index
    if name == "id":
        return False
    if name in ("label", "value"):
        return True
    if pd.api.types.is_bool_dtype(series):
        raise InputError(
            "focus is a Series of True and False. Pass focus=series.index[series] for a mask, or "
            'focus=series.rename("label") for labels'
        )
    values = series.dropna()
    if str(index.name).lower() == "id" or not _names_a_node(values, nodes):
        return True
    if not _names_a_node(index, nodes):
        return False
    numbered = index.equals(pd.RangeIndex(len(series)))
    if values.is_unique and len(values) == len(series) and numbered:
        return False
    if len(series) == len(nodes) if numbered else not values.is_unique:
        return True
    raise InputError(f"focus is a Series whose values may be node ids or labels. {_SAY_WHICH}")


def _names_a_node(values: Any, nodes: Nodes) -> bool:
    try:
        return bool((positions_among(nodes, id_column(values, "focus"), "focus") >= 0).any())
    except InputError:
        return False
