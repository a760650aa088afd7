"""Results as plain data, which R turns into its own lists and data frames."""

import pandas as pd

from anchorstats.estimates.risk import Risk, RiskDifference
from anchorstats.interop.bridge.messages import in_r
from anchorstats.interop.bridge.wire import Reply
from anchorstats.storage.estimates import RISK
from anchorstats.storage.records import fields


def plain_risk(risk: Risk) -> Reply:
    return {**fields(risk, RISK), "note": in_r(risk.note)}


def plain_difference(difference: RiskDifference) -> Reply:
    return {
        **fields(difference, ("value", "se", "pvalue", "df")),
        "judged_by": in_r(difference.judged_by),
        "first": plain_risk(difference.first),
        "second": plain_risk(difference.second),
    }


def plain_frame(frame: pd.DataFrame) -> Reply:
    """Give a frame's columns without its index. Numbers travel as vectors, and the rest as text."""
    columns = []
    for _, column in frame.items():
        is_numeric = column.dtype.kind in "if"
        columns.append(column.to_numpy() if is_numeric else column.tolist())
    return {"names": [str(name) for name in frame.columns], "columns": columns}


def plain_table(table: pd.DataFrame, index_name: str) -> Reply:
    """Give a frame whose first column holds the rows' labels as text."""
    labels = pd.Index([str(label) for label in table.index], name=index_name)
    return plain_frame(table.set_axis(labels).reset_index())
