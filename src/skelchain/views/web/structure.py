"""The sections of the report on what is forbidden: words, orders, classes and trees."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from skelchain.estimators.evidence import Evidence
from skelchain.estimators.significance import USUAL_LEVEL
from skelchain.estimators.sweep import SweepRow
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import record_of
from skelchain.structure.skeleton import skeleton
from skelchain.views import outline, zeros
from skelchain.views.document import Note, Refusals, Table, not_given
from skelchain.views.labels import Labels, row_after
from skelchain.views.method import ZeroRow, expected_count
from skelchain.views.orders import TEST_NOTE, OrderRow
from skelchain.views.orders import orders as order_rows
from skelchain.views.pictures import require_matplotlib
from skelchain.views.skeleton import plain_words
from skelchain.views.verdict import Verdict, class_table
from skelchain.views.web import markup
from skelchain.views.web.markup import Html, PageStyle, details, facts, fragment, or_refusal, tag

_NUM_LEADING = 4
_MOST_ORDERS = 100
_MOST_LEAVES = 200


def leading_zeros(found: Evidence) -> list[ZeroRow]:
    """The few best supported zeros, as far as they are significant."""
    rows = zeros.zero_rows(found.strongest, _NUM_LEADING)
    return [row for row in rows if row["p_value"] <= USUAL_LEVEL]


def cards(rows: Sequence[ZeroRow], style: PageStyle) -> Html:
    """A card for each word, for the head of the page."""
    if not rows:
        return Html()
    pairs = [
        (f"expected {expected_count(row['expected'])} times", style.word(zeros.word_of(row)))
        for row in rows
    ]
    return fragment(tag("p", "The best supported forbidden words, none ever seen:"), facts(pairs))


def ranked_words(found: Evidence, style: PageStyle) -> Html:
    """The best supported words of a fitted kernel, and if there are more, the worst."""
    total = len(found.zeros)
    if not total:
        return tag("p", "The fit forbids no word.")

    def listing(rows: Sequence[ZeroRow]) -> Table:
        table = zeros.word_table(list(map(zeros.word_of, rows)), rows, total)
        return zeros.judged(table, rows, found)

    opening = (
        f"The fit forbids {counted(total, 'word')}: the last symbol of each never follows the "
        "rest of it. The best supported come first."
    )
    is_tested = record_of(found).model.significant is not None
    if not leading_zeros(found) and not is_tested:
        opening += " None is significant: data of this size could lack any of them by chance."
    meaning = Note(
        "Expected is how often the word should have come, going by its context less the oldest "
        "symbol, and times seen counts that whole context. With 95% confidence, the chance of the "
        "last symbol there is below the upper bound. A word is significant if its adjusted p is "
        f"at most {USUAL_LEVEL:g}, and else thin if its context was seen fewer than "
        f"{found.min_count} times."
    )
    refusals = Refusals()
    rate = zeros.break_rate_row(found, refusals)
    strongest = zeros.zero_rows(found.strongest, style.most)
    closing = zeros.meaning(rate, strongest, is_tested)
    best = style.html(
        [opening, listing(strongest)], closing, [meaning], not_given(refusals.reasons)
    )
    if total <= style.most:
        return best
    weakest = zeros.zero_rows(found.zeros, style.most)
    return fragment(best, details("The worst supported words", style.html([listing(weakest)])))


def minimal_words(kernel: Kernel, style: PageStyle) -> Html:
    """The first minimal forbidden words of a kernel that has no counts."""
    alphabet = model_of(kernel).alphabet
    supports = record_of(skeleton(kernel)).supports
    if not supports.prefers_contexts:
        require("work", len(supports.tree.trie) * len(alphabet), "finding the forbidden words")
    words = supports.forbidden_words
    if not len(words):
        return tag("p", "No word is forbidden: every transition is allowed.")
    shown = [alphabet.decode(words[index]) for index in style.first(range(len(words)))]
    opening = (
        f"The chain has {counted(len(words), 'minimal forbidden word')}: the last symbol of each "
        "never follows the rest of it."
    )
    return style.html([opening, plain_words(shown, len(words))])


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

    return or_refusal(f"picture of the {name}", draw)


def orders(kernel: Kernel, sweep: Sequence[SweepRow], style: PageStyle) -> Html:
    table = Table.of(OrderRow, order_rows(sweep[:_MOST_ORDERS])["orders"], len(sweep))
    opening = (
        f"The rest of this report is on order {kernel.order:,}, which BIC prefers. "
        "Structure that appears only above it may be memorised data."
    )
    return fragment(
        tag("p", opening),
        _picture("sweep", sweep),
        details("The figures for each order", style.html([table, TEST_NOTE])),
    )


def classes(kernel: Kernel, data: Verdict, style: PageStyle) -> Html:
    counts = {
        "order": data["order"],
        "skeleton order": data["skeleton_order"],
        "states": data["states"],
        "transient states": data["transient_states"],
        "recurrent classes": data["num_recurrent_classes"],
        "period": data["period"],
    }
    opening = "The chain ends up in one of its recurrent classes and never leaves it."
    return fragment(
        facts((name, style.number(count)) for name, count in counts.items()),
        style.html([opening, class_table(data, style)]),
        _picture("automaton", kernel),
    )


def skeleton_tree(kernel: Kernel) -> Html:
    tree = outline.of_skeleton(skeleton(kernel), _MOST_LEAVES)
    opening = (
        "The skeleton is the shortest contexts that decide which symbols can come next. In the "
        "picture a context reads from its leaf to the root."
    )
    listing = markup.tree(tree, Labels(model_of(kernel).alphabet))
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
        markup.tree(tree, labels, lambda context: labels.law(*row_after(kernel, context))),
    )
