"""Building HTML, and the form that paragraphs, tables and trees take in it.

A plain `str` is always text: it is escaped, and clipped if it is very long. Only an `Html` is
written as it is, so a user's symbol cannot become markup by an oversight.
"""

from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import TypeVar

from skelchain.runtime.numbers import brief
from skelchain.trees.alphabet import Alphabet, Symbol
from skelchain.trees.arrays import Codes
from skelchain.views.document import (
    Badge,
    Caution,
    Headline,
    Note,
    Paragraph,
    Refusal,
    Refusals,
    Style,
    Table,
    Uncertain,
    decimal,
    escaped,
    not_given,
)
from skelchain.views.labels import Labels, clip, symbol
from skelchain.views.outline import Branch, Outline, Role

T = TypeVar("T")

# A tree starts out unfolded down to the level that would show more rows than this.
_OPEN_ROWS = 24
_CLASSES: dict[type, str] = {
    Headline: "headline",
    Note: "note",
    Caution: "caution",
    Refusal: "refused",
}
_LONGEST_TEXT = 600
# The length of a bar for a share of 1, in ems.
_FULL_BAR = 8
# A table of more rows than this scrolls in a box of its own.
_TALL_TABLE = 16


class Html(str):
    """Markup that is safe to write as it is."""


def _markup(part: str, *, in_quotes: bool = False) -> str:
    if isinstance(part, Html):
        return part
    # The first clip bounds the work of escaping, and the second its result.
    text = clip(escaped(clip(part, _LONGEST_TEXT)), _LONGEST_TEXT)
    return escape(text, quote=in_quotes)


def fragment(*parts: str) -> Html:
    """The parts, one after another."""
    return Html("".join(map(_markup, parts)))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. Write `class_` for the attribute `class`.

    >>> tag("p", "a ", tag("code", "<s>"), class_="note")
    '<p class="note">a <code>&lt;s&gt;</code></p>'
    """
    listed = "".join(
        f' {key.strip("_").replace("_", "-")}="{_markup(value, in_quotes=True)}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{listed}>{fragment(*children)}</{name}>")


def asset(name: str) -> Html:
    """The style sheet or script of this name, from this folder."""
    return Html(files(__package__).joinpath(name).read_text("utf-8"))


def style(*names: str) -> Html:
    return tag("style", *map(asset, names))


def code(text: str) -> Html:
    return tag("code", text)


def note(text: str) -> Html:
    return tag("p", text, class_="note") if text else Html()


def details(summary: str, *children: str, is_open: bool = False) -> Html:
    """Content that folds away under `summary`."""
    attributes = {"open": ""} if is_open else {}
    return tag("details", tag("summary", summary), *children, **attributes)


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in pairs))


class PageStyle(Style):
    """Symbols and words are set as code, and a list has up to `most` rows."""

    def __init__(self, alphabet: Alphabet, most: int) -> None:
        super().__init__(alphabet.is_characters, everything=False)
        self.labels = Labels(alphabet)
        self.most = most

    def first(self, items: Sequence[T], most: int = 0) -> Sequence[T]:
        return items[: self.most]

    def symbol(self, value: Symbol, remark: str = "") -> Html:
        return fragment(code(symbol(value)), remark)

    def word(self, word: Sequence[Symbol] | None) -> Html:
        if word is None:
            return fragment("?")
        text = self.labels.word(word)
        length = f" ({len(word):,} symbols)" if "…" in text and len(word) > 1 else ""
        return fragment(code(text), length)

    def ending_in(self, word: Sequence[Symbol]) -> Html:
        return fragment("… ", self.word(word))

    def real(self, value: float) -> str:
        """Three digits are enough to compare by eye, unless they would make a chance look sure."""
        if isinstance(value, Uncertain) and value.low < value.high:
            return decimal(value)
        if abs(value) >= 999.5:
            return f"{value:,.0f}" if abs(value) < 1e15 else f"{value:.3g}"
        if 0.9995 <= value < 1:
            return super().real(value)
        is_exact = float(f"{value:.3g}") == float(f"{value:.12g}")
        return f"{value:.3g}" if is_exact else f"{value:#.3g}".rstrip(".")

    def html(self, *paragraphs: Paragraph) -> Html:
        blocks = (block for paragraph in paragraphs for block in paragraph)
        return fragment(*(self._table(b) if isinstance(b, Table) else sentence(b) for b in blocks))

    def _table(self, table: Table) -> Html:
        if not table.num_rows:
            return Html()
        headings: list[Html] = []
        columns: list[list[Html]] = []
        for column, values in table.columns:
            look = {"class_": "left"} if column.is_text else {}
            headings.append(tag("th", column.long_heading or column.heading, **look))
            columns.append([tag("td", _cell(column.spell(self, v)), **look) for v in values])
            if column.has_bars:
                headings.append(tag("th", class_="left"))
                longest = max(v.high if isinstance(v, Uncertain) else v for v in values) or 1
                columns.append([tag("td", _bar(v, longest), class_="left") for v in values])
        head = tag("thead", tag("tr", *headings))
        body = tag("tbody", *(tag("tr", *cells) for cells in zip(*columns, strict=True)))
        kind = "scroll tall" if table.num_rows > _TALL_TABLE else "scroll"
        num_more = table.total - table.num_rows
        more = f"… and {brief(num_more)} more." if num_more > 0 else ""
        return fragment(tag("div", tag("table", head, body), class_=kind), note(more))


def sentence(text: str) -> Html:
    kind = _CLASSES.get(type(text))
    return tag("p", text, class_=kind) if kind else tag("p", text)


def _cell(text: str) -> str:
    return tag("span", text, class_=text.replace(" ", "-")) if isinstance(text, Badge) else text


def _bar(value: float, longest: float) -> Html:
    scale = _FULL_BAR / longest
    whisker = Html()
    if isinstance(value, Uncertain) and value.low < value.high:
        place = f"left:{scale * value.low:.2f}em;width:{scale * (value.high - value.low):.2f}em"
        whisker = tag("span", class_="whisker", style=place)
    return tag("span", whisker, class_="bar", style=f"width:{scale * value:.2f}em")


def or_refusal(name: str, make: Callable[[], Html]) -> Html:
    """What `make` gives, or else why it was refused."""
    refusals = Refusals()
    return fragment(refusals.attempt(name, make) or "", *map(sentence, not_given(refusals.reasons)))


def tree(drawn: Outline, labels: Labels, law: Callable[[Codes], str] | None = None) -> Html:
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
