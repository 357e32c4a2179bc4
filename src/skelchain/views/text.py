"""The summaries as text for a person. `source` is the line that says how the input was read."""

from collections.abc import Sequence

from skelchain.runtime.numbers import counted
from skelchain.trees.alphabet import Symbol, printable, set_off
from skelchain.views import wording, zero_text
from skelchain.views.document import Style, escaped, paragraphs, table
from skelchain.views.summary import Data

# Beyond this, the histories of a fit are counted in the text only with --all.
_MOST_TO_PICTURE = 10**9


def closing(data: Data, style: Style, source: str) -> list[str]:
    return [*wording.refusals(data), *style.footer(), f"Read {escaped(source)}."]


def example(entry: Data, style: Style) -> str:
    """A history of a recurrent class, or the symbol of an absorbing one."""
    symbol = wording.absorbing(entry)
    return style.word(entry["example"]) if symbol is None else f"{printable(symbol)} (absorbing)"


def _recurrent_classes(data: Data, style: Style) -> list[str]:
    entries = data["recurrent_classes"] or []
    count = data["num_recurrent_classes"]
    is_told = count == 1 and ("evidence" in data or wording.outcomes(data))
    if not entries or (is_told and not style.everything):
        return []
    columns = _class_columns(entries, style, "class")
    if _hides_counts(data, style) and any((e["size"] or 0) > _MOST_TO_PICTURE for e in entries):
        del columns["size"]
        style.shortened = True
    if any(entry.get("dead_ends") for entry in entries):
        columns["dead ends"] = [style.number(entry["dead_ends"]) for entry in entries]
    endless = set((data.get("restart") or {}).get("endless_classes", ()))
    if endless:
        columns["ends"] = ["never" if i in endless else "yes" for i in range(len(entries))]
    columns["example"] = [example(entry, style) for entry in entries]
    return _class_table(columns, count, style)


def _transient_classes(data: Data, style: Style) -> list[str]:
    entries = data["transient_classes"]
    if not entries:
        return []
    columns = _class_columns(entries, style, "transient class")
    if any(entry["reaches"] for entry in entries):
        columns["reaches"] = [style.symbols(entry["reaches"] or ()) for entry in entries]
    columns["example"] = [style.word(entry["example"]) for entry in entries]
    return _class_table(columns, data["num_transient_classes"], style)


def _class_columns(entries: Sequence[Data], style: Style, title: str) -> dict[str, list[str]]:
    return {
        title: list(map(str, range(len(entries)))),
        "size": [style.number(entry["size"]) for entry in entries],
        "period": [style.number(entry["period"]) for entry in entries],
    }


def _class_table(columns: dict[str, list[str]], total: int, style: Style) -> list[str]:
    rows = list(zip(*columns.values(), strict=True))
    return table(list(columns), rows, ["example"]) + style.more(len(rows), total)


def _hides_counts(data: Data, style: Style) -> bool:
    """Whether the histories of a fit are so many that their number says nothing of the data."""
    return "evidence" in data and data["states"] > _MOST_TO_PICTURE and not style.everything


def sizes(data: Data, style: Style) -> list[str]:
    """The size of the chain and of its skeleton."""
    line = f"Order {data['order']:,} over {counted(len(data['alphabet']), 'symbol')}"
    if _hides_counts(data, style):
        style.shortened = True
    else:
        transient = style.number(data["transient_states"])
        line += f": {style.number(data['states'])} states, {transient} transient"
    if data["skeleton_order"] is None:
        return [f"{line}."]
    size = style.number(data["skeleton_size"])
    return [f"{line}.", f"Skeleton of order {data['skeleton_order']:,} with {size} contexts."]


def verdict_blocks(data: Data, style: Style) -> list[list[str]]:
    """The verdict, what it rests on, and the classes."""
    blocks = [
        [wording.headline(data), *wording.details(data), *zero_text.method(data)],
        wording.cautions(data),
        _recurrent_classes(data, style),
    ]
    if "transient_classes" in data:
        blocks.append(_transient_classes(data, style))
        blocks.append([f"Transient states on no cycle: {style.number(data['acyclic_states'])}."])
    return blocks


def verdict(data: Data, source: str, everything: bool) -> str:
    style = Style.of(data["alphabet"], everything)
    blocks = verdict_blocks(data, style)
    blocks.append(zero_text.trees(data.get("likeliest_trees", ()), style))
    found = data.get("evidence", {})
    strongest = found.get("strongest")
    if strongest:
        blocks.append(
            zero_text.zeros("The best supported zeros:", strongest, found["zeros"], style)
        )
        if len(strongest) < found["zeros"]:
            weakest = [zero for zero in found["weakest"] if zero not in strongest]
            blocks.append(zero_text.zeros("The worst supported:", weakest, len(weakest), style))
        blocks.append([zero_text.MEANING])
    blocks.append(zero_text.held_out(data))
    return paragraphs(*blocks, sizes(data, style), closing(data, style, source))


ORDER_TEST = "LR", "df", "p"
ORDER_TEST_NOTE = "LR tests each order against the one below; p needs several counts for each df."


def order_test(entry: Data) -> list[str]:
    """The cells of an order under `ORDER_TEST`."""
    if entry["lr_statistic"] is None:
        return ["", "", ""]
    p_value = "" if entry["p_value"] is None else f"{entry['p_value']:.2g}"
    if entry["p_value"] == 0:
        p_value = "<1e-300"
    return [f"{entry['lr_statistic']:,.1f}", f"{entry['degrees_of_freedom']:,}", p_value]


def orders(data: Data, source: str, everything: bool) -> str:
    style, entries = Style(False, everything), data["orders"]
    best = min(entries, key=lambda entry: entry["bic"])
    keys = "order", "skeleton_order", "num_recurrent_classes", "period", "recurrent_states"
    rows = [
        [
            *(style.number(entry[key]) for key in keys),
            f"{entry['bic']:,.1f}",
            *order_test(entry),
            "<- best" * (entry is best),
        ]
        for entry in entries
    ]
    return paragraphs(
        [f"BIC prefers order {best['order']}; structure above it may be memorised data."],
        table(["order", "K", "classes", "period", "size", "BIC", *ORDER_TEST, ""], rows),
        [ORDER_TEST_NOTE],
        closing(data, style, source),
    )


def contexts(data: Data, source: str, everything: bool) -> str:
    style = Style.of(data["alphabet"], everything)
    size, leaves, words = data["skeleton_size"], data["contexts"] or [], data["forbidden_words"]
    opening = (
        f"The skeleton has order {data['skeleton_order']:,} and {style.number(size)} "
        f"context{'s' * (size != 1)}; the kernel has order {data['order']:,}."
    )
    drawing = (
        _tree(leaves, data["alphabet"], style) + style.more(len(leaves), size) if leaves else []
    )
    forbidden = []
    if words is not None:
        total = data["num_forbidden_words"]
        forbidden = [f"Minimal forbidden words: {style.number(total)}"]
        forbidden += [f"  {line}" for line in _word_lines(data, style)]
        forbidden += style.more(len(words), total)
    elif data.get("strongest"):
        title = "The best supported zeros:"
        forbidden = zero_text.zeros(title, data["strongest"], len(data["strongest"]), style)
    meaning = [zero_text.MEANING] if data.get("word_evidence") or data.get("strongest") else []
    return paragraphs(forbidden, meaning, [opening], drawing, closing(data, style, source))


def _word_lines(data: Data, style: Style) -> list[str]:
    words = list(map(style.word, data["forbidden_words"]))
    if not data.get("word_evidence"):
        return words
    pairs = zip(words, data["word_evidence"], strict=True)
    rows = [[word, *zero_text.support(zero)] for word, zero in pairs]
    return table(["word", *zero_text.SUPPORT], rows, ["word"])


def _tree(leaves: Sequence[Data], alphabet: Sequence[Symbol], style: Style) -> list[str]:
    """Each branch looks one symbol further back. A branch with one twig is drawn as that twig."""
    rank = {symbol: code for code, symbol in enumerate(alphabet)}
    leaves = sorted(leaves, key=lambda leaf: [rank[symbol] for symbol in leaf["context"][::-1]])
    lines, stack = ["(any history)"], [(leaves, 0, "", "")]
    while stack:
        group, depth, indent, twig = stack.pop()
        context = group[0]["context"]
        if twig and len(group) == 1:
            allowed = rule(group[0]["allowed"], alphabet, style)
            lines.append(f"{indent}{twig}{set_off(style.word(context))}: {allowed}")
            continue
        if twig:
            while context[-depth - 1] == group[-1]["context"][-depth - 1]:
                depth += 1
            lines.append(f"{indent}{twig}{set_off(style.word(context[-depth:]))}")
            indent += "|   " if twig == "|-- " else "    "
        branches: dict[Symbol, list[Data]] = {}
        for leaf in group:
            branches.setdefault(leaf["context"][-depth - 1], []).append(leaf)
        for place, branch in enumerate(reversed(branches.values())):
            stack.append((branch, depth + 1, indent, "|-- " if place else "`-- "))
    return lines


def rule(allowed: Sequence[Symbol], alphabet: Sequence[Symbol], style: Style) -> str:
    if len(allowed) == len(alphabet):
        return "anything"
    if 2 * len(allowed) <= len(alphabet):
        return f"only {style.symbols(allowed)}"
    known = set(allowed)
    return f"never {style.symbols([symbol for symbol in alphabet if symbol not in known])}"
