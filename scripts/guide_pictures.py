"""Draw the pictures of docs/guides/ from the files in examples/."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

import skelchain as sc

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
GUIDES = ROOT / "docs" / "guides"

# From the palette of Okabe and Ito, as in `sc.plot`.
BLUE = "#0072B2"
ORANGE = "#E69F00"
BLACK = "#222222"
GREY = "#DDDDDD"
WIDTH_INCHES = 7.0
DOTS_PER_INCH = 110


def blank_axes(height_inches: float = 3.2) -> Axes:
    return Figure((WIDTH_INCHES, height_inches), layout="constrained").subplots()


def titled_axes(title: str) -> Axes:
    ax = blank_axes()
    ax.set_title(title, loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def save(ax: Axes, name: str) -> None:
    figure = ax.get_figure(root=True)
    assert figure is not None
    figure.savefig(GUIDES / name, dpi=DOTS_PER_INCH, metadata={"Software": None})


def draw_song() -> None:
    bouts = sc.read_sequences(EXAMPLES / "song.txt")
    save(sc.plot.sweep(sc.sweep(bouts, range(1, 7)), ax=blank_axes()), "song-orders.png")
    song = sc.fit(bouts, order="auto")
    save(sc.plot.skeleton(song, ax=blank_axes(height_inches=4.4)), "song-skeleton.png")


def num_forbidden(kernel: sc.Kernel) -> int:
    return len(sc.skeleton(kernel).forbidden_words())


def draw_genome() -> None:
    genome = sc.read_sequences(EXAMPLES / "genome.fa")
    orders = range(3, 10)
    counted = [num_forbidden(sc.fit(genome, order=order)) for order in orders]
    tested = [num_forbidden(sc.fit(genome, order=order, alpha=0.01)) for order in orders]
    truth = num_forbidden(sc.load(EXAMPLES / "sources" / "genome.json"))

    ax = titled_axes("Forbidden words found in 120,000 bases")
    ax.plot(orders, counted, "s-", color=ORANGE, label="every absent word")
    ax.plot(orders, tested, "o-", color=BLUE, label="significant at alpha = 0.01")
    ax.axhline(truth, color=BLACK, linestyle=":", label=f"the source has {truth}")
    ax.set(xlabel="order of the fit", ylabel="minimal forbidden words", yscale="log")
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.legend(frameon=False)
    save(ax, "genome.png")


def draw_journeys() -> None:
    paths = sc.read_sequences(EXAMPLES / "journeys.csv", outcomes=["buy", "quit"])
    channels = ["social", "email", "search", "display"]
    places = np.arange(len(channels))
    bar_width = 0.36

    def effects(kernel: sc.Kernel) -> list[float]:
        removal = sc.reach(kernel, "buy").removal
        return [removal[channel] for channel in channels]

    first_order = effects(sc.fit(paths, order=1))
    second_order = effects(sc.fit(paths, order=2))
    truth = effects(sc.load(EXAMPLES / "sources" / "journeys.json"))

    ax = titled_axes("Share of sales lost without each channel")
    ax.bar(places - bar_width / 2, first_order, bar_width, color=ORANGE, label="order 1")
    ax.bar(places + bar_width / 2, second_order, bar_width, color=BLUE, label="order 2")
    ax.hlines(truth, places - bar_width, places + bar_width, color=BLACK, label="the source")
    ax.set_xticks(places, channels)
    ax.yaxis.set_major_formatter(PercentFormatter(xmax=1, decimals=0))
    ax.legend(frameon=False)
    save(ax, "journeys.png")


def draw_ratings() -> None:
    columns = ["firm", "rating", "date"]
    firms = sc.read_sequences(
        EXAMPLES / "ratings.csv", columns=columns, every="year", until="2024-12-31"
    )
    matrix = sc.fit(firms, order=1, absorbing="D")
    ratings = sc.fit(firms, order=2, absorbing="D")
    source = sc.load(EXAMPLES / "sources" / "ratings.json")
    years = range(1, 11)

    def defaults(kernel: sc.Kernel, history: str) -> list[float]:
        return [law.get("D", 0.0) for law in sc.forecast(kernel, list(years), start=history)]

    ax = titled_axes("Chance that a firm rated B has defaulted")
    ax.plot(years, defaults(ratings, "AB"), "-", color=BLUE, label="order 2, just downgraded")
    ax.plot(years, defaults(matrix, "B"), "-.", color=ORANGE, label="order 1, any B")
    ax.plot(years, defaults(ratings, "BB"), "--", color=BLUE, label="order 2, settled")
    ax.plot(years, defaults(source, "AB"), ".", color=BLACK, label="the source")
    ax.plot(years, defaults(source, "BB"), ".", color=BLACK)
    ax.set(xlabel="years from now", xticks=years)
    ax.yaxis.set_major_formatter(PercentFormatter(xmax=1, decimals=0))
    ax.legend(frameon=False)
    save(ax, "ratings.png")


def draw_code() -> None:
    longest_runs = range(1, 7)

    def capacities(sites: list[str]) -> list[float]:
        rules = [[base * (run + 1) for base in "ACGT"] + sites for run in longest_runs]
        return [sc.capacity(sc.ForbiddenWords(words, alphabet="ACGT")) for words in rules]

    with_sites = capacities(["GAATTC", "GGATCC", "AAGCTT"])
    ax = titled_axes("Capacity of a DNA code")
    ax.plot(longest_runs, capacities([]), "s-", color=ORANGE, markersize=9, label="runs alone")
    ax.plot(longest_runs, with_sites, "o", color=BLUE, label="runs and three sites")
    for run, bits in zip(longest_runs, with_sites, strict=True):
        ax.annotate(f"{bits:.3f}", (run, bits), (6, -14), textcoords="offset points")
    ax.set(xlabel="longest run allowed", ylabel="bits a base", ylim=(1.5, 2.05), xlim=(0.7, 6.6))
    ax.legend(frameon=False, loc="lower right")
    save(ax, "code.png")


def draw_robots() -> None:
    shifts = sc.read_sequences(EXAMPLES / "robots.txt")
    findings = sc.evidence(sc.fit(shifts, order="auto")).findings
    phases = next(finding.groups for finding in findings if finding.kind == "rhythm")
    phase_of = {str(event): phase for phase, events in enumerate(phases, 1) for event in events}
    rows = [[phase_of.get(str(event), 0) for event in shift] for shift in shifts]
    rows.sort(key=lambda row: row.count(0))
    colours = [GREY, BLUE, ORANGE]
    names = ["any other event", *(", ".join(map(str, events)) for events in phases)]

    ax = blank_axes(height_inches=3.8)
    ax.set_title("Each row is a shift, and no row turns grey again", loc="left")
    ax.imshow(rows, cmap=ListedColormap(colours), aspect="auto", interpolation="nearest")
    ax.set(xlabel="events since the shift began", yticks=[])
    keys = [Patch(color=colour, label=name) for colour, name in zip(colours, names, strict=True)]
    ax.legend(handles=keys, loc="lower left")
    save(ax, "robots.png")


def main() -> None:
    draw_song()
    draw_genome()
    draw_journeys()
    draw_ratings()
    draw_code()
    draw_robots()


if __name__ == "__main__":
    main()
