"""The sections of the report on orders, classes and trees, with the pictures of Matplotlib."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from skelchain.estimators.sweep import SweepRow
from skelchain.kernels.model import Kernel, model_of
from skelchain.structure.skeleton import skeleton
from skelchain.views import outline, summary
from skelchain.views.labels import Labels, row_after
from skelchain.views.pictures import require_matplotlib
from skelchain.views.summary import Data
from skelchain.views.text import ORDER_TEST, ORDER_TEST_NOTE, order_test
from skelchain.views.web import parts
from skelchain.views.web.markup import Html, details, facts, fragment, note, table, tag
from skelchain.views.web.parts import number

_MOST_ORDERS = 100
_MOST_LEAVES = 200


def _picture(name: str, subject: Kernel | Sequence[SweepRow]) -> Html:
    def draw() -> Html:
        require_matplotlib()
        from skelchain.views.pictures import automaton, charts, matrix, trees
        from skelchain.views.web.svg import inline

        drawers: dict[str, Callable[..., Any]] = {
            "automaton": automaton.automaton,
            "context tree": trees.context_tree,
            "matrix": matrix.matrix,
            "skeleton": trees.skeleton,
            "sweep": charts.sweep,
        }
        return inline(partial(drawers[name], subject), name)

    return parts.or_refusal(f"picture of the {name}", draw)


def orders(kernel: Kernel, sweep: Sequence[SweepRow]) -> Html:
    keys = "order", "skeleton_order", "num_recurrent_classes", "period", "recurrent_states"
    rows = [
        [*(number(entry[key]) for key in keys), f"{entry['bic']:,.1f}", *order_test(entry)]
        for entry in summary.orders(charts[:_MOST_ORDERS])["orders"]
    ]
    header = ["order", "skeleton order", "classes", "period", "recurrent states", "BIC"]
    listing = table([*header, *ORDER_TEST], rows, len(charts))
    opening = (
        f"The rest of this report is on order {kernel.order:,}, which BIC prefers. "
        "Structure that appears only above it may be memorised data."
    )
    return fragment(
        tag("p", opening),
        _picture("sweep", charts),
        details("The figures for each order", listing, note(ORDER_TEST_NOTE)),
    )


def classes(kernel: Kernel, data: Data) -> Html:
    counts = [
        ("order", number(data["order"])),
        ("skeleton order", number(data["skeleton_order"])),
        ("states", number(data["states"])),
        ("transient states", number(data["transient_states"])),
        ("recurrent classes", number(data["num_recurrent_classes"])),
        ("period", number(data["period"])),
    ]
    return fragment(
        facts(counts),
        tag("p", "The chain ends up in one of its recurrent classes and never leaves it."),
        parts.classes(data, Labels(model_of(kernel).alphabet)),
        _picture("automaton", kernel),
    )


def skeleton_tree(kernel: Kernel) -> Html:
    tree = outline.of_skeleton(skeleton(kernel), _MOST_LEAVES)
    opening = (
        "The skeleton is the shortest contexts that decide which symbols can come next. In the "
        "picture a context reads from its leaf to the root."
    )
    listing = parts.tree(tree, Labels(model_of(kernel).alphabet))
    return fragment(
        tag("p", opening),
        tag("div", _picture("skeleton", kernel), _picture("matrix", kernel), class_="pictures"),
        details("The skeleton as a tree that folds", listing),
    )


def contexts(kernel: Kernel, most: int) -> Html:
    labels = Labels(model_of(kernel).alphabet)
    tree = outline.of_contexts(kernel, most)
    adds_to_skeleton = any(branch.role is outline.Role.BELOW for branch in tree.root.walk())
    return fragment(
        tag("p", "The kernel's own contexts decide the probabilities, and hold the skeleton."),
        _picture("context tree", kernel) if adds_to_skeleton else "",
        parts.tree(tree, labels, lambda context: labels.law(*row_after(kernel, context))),
    )
