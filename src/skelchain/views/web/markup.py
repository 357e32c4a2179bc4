"""Building HTML. A plain `str` is always text: it is escaped, and clipped if it is very long."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from skelchain.runtime.numbers import brief
from skelchain.views.document import escaped
from skelchain.views.labels import clip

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


def table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    total: int | None = None,
    left: Sequence[str] = (),
) -> Html:
    """Columns aligned to the right, except those named in `left`. `total` counts all the rows
    that there are, shown or not."""
    looks = [{"class_": "left"} if name in left else {} for name in header]

    def row(kind: str, cells: Sequence[str]) -> Html:
        return tag("tr", *(tag(kind, c, **look) for c, look in zip(cells, looks, strict=True)))

    if not rows:
        return Html()
    head = tag("thead", row("th", header))
    body = tag("tbody", *(row("td", cells) for cells in rows))
    kind = "scroll tall" if len(rows) > _TALL_TABLE else "scroll"
    more = f"… and {brief(total - len(rows))} more." if total and total > len(rows) else ""
    return fragment(tag("div", tag("table", head, body), class_=kind), note(more))


def bar(share: float) -> Html:
    return tag("span", class_="bar", style=f"width:{_FULL_BAR * share:.2f}em")
