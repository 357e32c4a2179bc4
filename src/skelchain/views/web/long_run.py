"""The section of the report on the long run."""

from skelchain.views.document import decimal
from skelchain.views.labels import Labels
from skelchain.views.long_run_text import SLOW_FIGURES, slow_figures
from skelchain.views.summary import Data
from skelchain.views.web import parts
from skelchain.views.web.markup import Html, bar, details, fragment, note, table, tag

# The figures whose refusal is told in this section.
FIGURES = {
    "long_run",
    "stationary",
    "entropy_rate",
    "capacity",
    "symbols",
    "absorption",
    "expected_steps",
    "time_scales",
    "reversible",
    "journeys",
}
_MOST_ROWS = 50


def section(data: Data, labels: Labels) -> Html:
    capacity = tag("p", f"Capacity of the whole constraint: {decimal(data['capacity'])} bits.")
    if data.get("journeys"):
        ending = tag("p", "Every journey ends, and its outcome then stays for ever.")
        return fragment(ending, capacity)
    entries = data["recurrent_classes"] or ()
    blocks = [_frequencies(index, entry) for index, entry in enumerate(entries)]
    num_left_out = data["num_recurrent_classes"] - len(entries)
    if entries and num_left_out:
        blocks.append(note(f"… and {parts.number(num_left_out)} more."))
    rows = [[str(index), *slow_figures(entry)] for index, entry in enumerate(entries)]
    blocks += [table(["class", *SLOW_FIGURES], rows), capacity]
    if "absorption" in data:
        blocks.append(_absorption(data["absorption"], labels))
    return fragment(*blocks)


def _frequencies(index: int, entry: Data) -> Html:
    line = f"Class {index}: entropy rate {decimal(entry['entropy_rate'])} bits"
    listing = parts.frequencies(entry["symbols"] or {}, _MOST_ROWS)
    if not listing:
        return tag("p", line)
    return details(line, listing, is_open=index == 0 and entry["size"] != 1)


def _absorption(ending: Data, labels: Labels) -> Html:
    rows = [
        [
            str(end["class"]),
            parts.word(labels, end["example"]),
            decimal(end["probability"]),
            bar(end["probability"]),
        ]
        for end in ending["likeliest"]
    ]
    steps = decimal(ending["expected_steps"])
    total = sum(map(bool, ending["probabilities"]))
    return fragment(
        tag("p", f"From the start the history is recurrent after {steps} steps on average."),
        table(["class", "example", "chance", ""], rows, total, ["example", ""]),
    )
