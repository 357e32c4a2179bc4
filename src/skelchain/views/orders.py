"""The answer for a range of orders: the verdict at each, with BIC and a test against the last."""

from collections.abc import Iterator, Sequence
from typing import Annotated, TypedDict

from skelchain.estimators.sweep import SweepRow
from skelchain.views.document import (
    Note,
    Paragraph,
    Style,
    Table,
    integers,
    p_value,
    reals,
    texts,
)

TEST_NOTE = Note(
    "LR tests each order against the one below; p comes from random tables like the data's."
)


class OrderRow(TypedDict):
    order: Annotated[int, integers("order")]
    skeleton_order: Annotated[int, integers("K", "skeleton order")]
    irreducible: bool
    essentially_irreducible: bool
    aperiodic: bool
    num_recurrent_classes: Annotated[int, integers("classes")]
    period: Annotated[int, integers("period")]
    recurrent_states: Annotated[int | None, integers("size", "recurrent states")]
    bic: Annotated[float, reals("BIC", "{:,.1f}".format)]
    lr_statistic: Annotated[float | None, reals("LR", "{:,.1f}".format, missing="")]
    degrees_of_freedom: Annotated[int | None, reals("df", "{:,}".format, missing="")]
    p_value: Annotated[float | None, reals("p", p_value, missing="")]


class Orders(TypedDict):
    orders: list[OrderRow]


def orders(rows: Sequence[SweepRow]) -> Orders:
    return {"orders": list(map(_order_row, rows))}


def _order_row(row: SweepRow) -> OrderRow:
    return {
        "order": row.order,
        "skeleton_order": row.skeleton_order,
        "irreducible": row.is_irreducible,
        "essentially_irreducible": row.num_recurrent_classes == 1,
        "aperiodic": row.period == 1,
        "num_recurrent_classes": row.num_recurrent_classes,
        "period": row.period,
        "recurrent_states": row.num_recurrent_states,
        "bic": row.bic,
        "lr_statistic": row.lr_statistic,
        "degrees_of_freedom": row.degrees_of_freedom,
        "p_value": row.p_value,
    }


def describe(data: Orders, style: Style) -> Iterator[Paragraph]:
    rows = data["orders"]
    best = min(rows, key=lambda row: row["bic"])
    marks = texts(""), ["<- best" * (row is best) for row in rows]
    yield [f"BIC prefers order {best['order']}; structure above it may be memorised data."]
    yield [Table.of(OrderRow, rows).between(after=[marks])]
    yield [TEST_NOTE]
