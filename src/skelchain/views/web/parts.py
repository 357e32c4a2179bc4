"""The tables and trees that the report and notebooks have in common."""

import heapq
from collections.abc import Callable, Mapping, Sequence

from skelchain.estimators.evidence import Evidence, Zero
from skelchain.estimators.significance import USUAL_LEVEL
from skelchain.runtime.numbers import brief
from skelchain.trees.alphabet import Symbol, Word
from skelchain.trees.arrays import AnyArray
from skelchain.views import wording, zero_text
from skelchain.views.document import Refusals, decimal
from skelchain.views.labels import Labels, symbol
from skelchain.views.outline import Branch, Outline, Role
from skelchain.views.summary import Data
from skelchain.views.web.markup import Html, bar, code, details, fragment, note, table, tag

# A tree starts out unfolded down to the level that would show more rows than this.
_OPEN_ROWS = 24


def number(value: int | None) -> str:
    return "?" if value is None else brief(value)


def word(labels: Labels, symbols: Word | None) -> Html:
    if symbols is None:
        return fragment("?")
    text = labels.word(symbols)
    length = f" ({len(symbols):,} symbols)" if "…" in text and len(symbols) > 1 else ""
    return fragment(code(text), length)


def refusals(refused: dict[str, str]) -> Html:
    sentences = wording.refusals({"refused": refused})
    return fragment(*(tag("p", sentence, class_="refused") for sentence in sentences))


def or_refusal(name: str, make: Callable[[], Html]) -> Html:
    """What `make` gives, or else why it was refused."""
    figure = Refusals()
    return fragment(figure(name, make) or "", refusals(figure.refused))


def verdict(data: Data) -> Html:
    headline = tag("p", wording.headline(data), class_="headline")
    sentences = *wording.details(data), *zero_text.method(data)
    return fragment(headline, *(tag("p", sentence) for sentence in sentences))


def classes(data: Data, labels: Labels) -> Html:
    entries = data["recurrent_classes"] or ()
    keys = ["size", "period", *["dead_ends"] * any(entry.get("dead_ends") for entry in entries)]
    rows = [
        [str(index), *(number(entry[key]) for key in keys), word(labels, entry["example"])]
        for index, entry in enumerate(entries)
    ]
    header = ["class", *(key.replace("_", " ") for key in keys), "example"]
    return table(header, rows, data["num_recurrent_classes"], ["example"])


def frequencies(symbols: Mapping[Symbol, float], most: int) -> Html:
    used = [pair for pair in symbols.items() if pair[1]]
    top = heapq.nlargest(most, used, key=lambda pair: pair[1])
    rows = [[code(symbol(name)), decimal(share), bar(share / top[0][1])] for name, share in top]
    return table(["symbol", "frequency", ""], rows, len(used), ["symbol", ""])


EVIDENCE_HEADER = "expected", "adjusted p", "upper bound", "times seen", "evidence"


def support(found: Evidence, zero: Zero) -> Sequence[str]:
    """The cells under `EVIDENCE_HEADER`."""
    if zero.p_value <= USUAL_LEVEL:
        strength = tag("span", "significant", class_="significant")
    elif zero.seen < found.min_count:
        strength = tag("span", "thin", class_="thin")
    else:
        strength = tag("span", "may be chance")
    return (
        zero_text.expected(zero.expected),
        zero_text.p_value(zero.p_value),
        f"{zero.upper_bound:.3g}",
        f"{zero.seen:,.12g}",
        strength,
    )


def zeros(found: Evidence, listed: Sequence[Zero], labels: Labels, most: int) -> Html:
    rows = [
        [word(labels, zero.context), code(symbol(zero.symbol)), *support(found, zero)]
        for zero in listed[:most]
    ]
    header = ["context", "never followed by", *EVIDENCE_HEADER]
    return table(header, rows, len(found.zeros), [*header[:2], "evidence"])


def tree(drawn: Outline, labels: Labels, law: Callable[[AnyArray], str] | None = None) -> Html:
    """Nested lists that fold. `law` gives what to say after each leaf."""
    unfolded = _first_levels(drawn.root)

    def item(branch: Branch) -> Html:
        line = _line(branch, labels)
        if branch.children:
            return tag("li", details(line, items(branch), is_open=branch in unfolded))
        if branch.is_cut:
            return tag("li", line, tag("span", "… left out", class_="note"))
        return tag("li", line, tag("span", law(branch.context), class_="law") if law else "")

    def items(branch: Branch) -> Html:
        return tag("ul", *map(item, branch.children))

    return fragment(tag("div", items(drawn.root), class_="tree"), note(drawn.note))


def _first_levels(root: Branch) -> set[Branch]:
    """The branches that start out unfolded."""
    unfolded: set[Branch] = set()
    level = [root]
    num_rows = 0
    while level:
        children = [child for branch in level for child in branch.children]
        num_rows += len(children)
        if num_rows > _OPEN_ROWS:
            break
        unfolded.update(level)
        level = children
    return unfolded


def _line(branch: Branch, labels: Labels) -> Html:
    name = code(labels.codes(branch.context))
    if branch.is_rest or branch.role is Role.OMITTED:
        name = tag("i", branch.label)
    if branch.role is not Role.CONTEXT:
        return name
    return fragment(
        name, tag("span", branch.rule or "anything", class_="rule" if branch.rule else "free")
    )
