"""The answers of `explain` as text for a person."""

from skelchain.runtime.numbers import brief, counted
from skelchain.views import wording
from skelchain.views.document import Style, paragraphs, quoted, table
from skelchain.views.summary import Data
from skelchain.views.text import closing, rule


def why_verdict(data: Data, source: str, everything: bool) -> str:
    style = Style.of(data["alphabet"], everything)
    entries = data["recurrent_classes"] or []
    opening = _reason(data, style)
    blocks = [_cycles(entry, style) + _walls(entry, data, style) for entry in entries]
    more = style.more(len(entries), data["num_recurrent_classes"]) if entries else []
    return paragraphs(opening, *blocks, more, closing(data, style, source))


def _reason(data: Data, style: Style) -> list[str]:
    count = data["num_recurrent_classes"]
    reasons = []
    if count > 1:
        reasons.append(f"there are {brief(count)} recurrent classes")
    if data["impossible_word"]:
        reasons.append(wording.never(data["impossible_word"], style))
    if reasons:
        lines = [f"The chain is not irreducible: {', and '.join(reasons)}."]
    elif data["unreachable"]:
        lines = ["The chain is not irreducible."]
    else:
        lines = [f"The chain is {data['reason']}."] if data["reason"] else []
    if data["unreachable"]:
        start, goal = map(style.quoted, data["unreachable"])
        lines.append(f"No continuation leads from {start} to {goal}.")
    return lines


def _walls(entry: Data, data: Data, style: Style) -> list[str]:
    """The prohibitions that keep the chain inside a class."""
    rules = entry.get("prohibitions")
    if not rules or entry["absorbing"] is not None:
        return []
    lines = [f"It holds {style.quoted(entry['history'])}, and these keep the chain inside:"]
    for wall in rules:
        allowed = rule(wall["allowed"], data["alphabet"], style)
        lines.append(f"  after {style.quoted(wall['context'])}: {allowed}")
    return lines + style.more(len(rules), entry["num_prohibitions"])


def _cycles(entry: Data, style: Style) -> list[str]:
    if entry["absorbing"] is not None:
        symbol = quoted(entry["absorbing"])
        return [f"{symbol} is absorbing (class {entry['class']}): it repeats for ever."]
    lines = [f"Class {entry['class']} has period {entry['period']:,}."]
    if entry["cycles"]:
        lines[0] += " That is the gcd of the lengths of these cycles:"
        rows = [
            [f"{len(cycle['word']):,}", style.word(cycle["word"]), style.word(cycle["history"])]
            for cycle in entry["cycles"]
        ]
        lines += table(["length", "word", "from and back to"], rows, ["word", "from and back to"])
    return lines


def why_class(data: Data, source: str, everything: bool) -> str:
    style = Style.of(data["alphabet"], everything)
    return paragraphs(_cycles(data, style), closing(data, style, source))


def why_history(data: Data, source: str, everything: bool) -> str:
    style = Style.of(data["alphabet"], everything)
    way = data["continuation"]
    lines = [
        f"The history {style.quoted(data['history'])} is {_place(data)}.",
        f"Its context is {style.quoted(data['context'])}, which allows "
        f"{style.either(data['allowed'])}.",
    ]
    if way is None and data["to"] is not None and "continuation" not in data["refused"]:
        lines.append(f"No continuation leads from it to {style.quoted(data['to'])}.")
    elif way:
        length = counted(len(way), "step")
        goal = _goal(data, style)
        lines.append(f"A shortest continuation {goal} is {style.quoted(way)} ({length}).")
    return paragraphs(lines, closing(data, style, source))


def _place(data: Data) -> str:
    if data["transient"] is None:
        return "not classified"
    if data["transient"]:
        return "transient"
    if data["absorbing"] is not None:
        return "absorbing"
    return "recurrent" if data["class"] is None else f"in class {data['class']}"


def _goal(data: Data, style: Style) -> str:
    if data["to"]:
        return f"to {style.quoted(data['to'])}"
    if data["absorbing"] is not None:
        return f"to absorption in {quoted(data['absorbing'])}"
    if data["ends_in_class"] is None:
        return "into a recurrent class"
    return f"into class {data['ends_in_class']}"
