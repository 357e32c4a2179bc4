"""Write the simulated data in examples/, and in examples/sources/ the chain behind each file.

The sources are known, so the guides can set each estimate beside the truth.
"""

import csv
import textwrap
from collections import Counter
from pathlib import Path

import numpy as np

import skelchain as sc

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
SEED = 1

NUM_BOUTS = 60
BOUTS_A_DAY = 30
BOUT_LENGTH = 60
SONG = {
    "": {"i": 0.4, "a": 0.6},  # what follows d
    "i": {"i": 0.5, "a": 0.5},
    "a": {"b": 1},
    "b": {"b": 0.6, "c": 0.4},
    "bb": {"c": 0.6, "d": 0.4},
    "c": {"d": 1},
    "bbc": {"a": 0.7, "d": 0.3},
}

GENOME_LENGTH = 120_000
FASTA_WIDTH = 80
AVOIDED_WORDS = ["CTAG", "GAATTC", "GAGACC", "GGTCTC"]
NEXT_BASE = {
    "A": {"A": 0.32, "C": 0.19, "G": 0.24, "T": 0.25},
    "C": {"A": 0.34, "C": 0.27, "G": 0.08, "T": 0.31},  # CG is rare, but allowed
    "G": {"A": 0.28, "C": 0.22, "G": 0.26, "T": 0.24},
    "T": {"A": 0.21, "C": 0.21, "G": 0.26, "T": 0.32},
}

NUM_JOURNEYS = 20_000
LONGEST_JOURNEY = 200
ORDER_VALUE = 50
JOURNEYS = {
    ("<s>",): {"display": 0.3, "search": 0.3, "social": 0.4},
    ("display",): {"display": 0.15, "search": 0.15, "quit": 0.69, "buy": 0.01},
    ("social",): {"email": 0.35, "search": 0.15, "quit": 0.49, "buy": 0.01},
    ("search",): {"display": 0.1, "email": 0.15, "quit": 0.67, "buy": 0.08},
    ("email",): {"search": 0.1, "quit": 0.84, "buy": 0.06},
    ("social", "email"): {"search": 0.4, "quit": 0.35, "buy": 0.25},
    ("email", "search"): {"quit": 0.55, "buy": 0.45},
    ("buy",): {"buy": 1},
    ("quit",): {"quit": 1},
}

NUM_FIRMS = 2_500
YEARS = range(2005, 2025)
FIRST_RATINGS = {"AA": 5, "BB": 4, "CC": 1}
RATINGS = {
    "A": {"A": 0.92, "B": 0.08},
    "B": {"A": 0.06, "B": 0.86, "C": 0.07, "D": 0.01},
    "AB": {"A": 0.03, "B": 0.65, "C": 0.26, "D": 0.06},  # a firm that has just fallen falls on
    "C": {"B": 0.14, "C": 0.76, "D": 0.10},
    "BC": {"B": 0.06, "C": 0.64, "D": 0.30},
    "D": {"D": 1},
}

NUM_SHIFTS = 40
SHIFT_LENGTH = 100
ALARMS = {"stall": 0.6, "slip": 0.3, "tilt": 0.09, "overheat": 0.01}
REMEDIES = {"reverse": 0.6, "wiggle": 0.3, "pause": 0.09, "reboot": 0.01}
ROBOTS = {
    ("drive",): {"drive": 0.3, "scan": 0.4, "load": 0.22, "charge": 0.05, "stall": 0.03},
    ("scan",): {"drive": 0.4, "scan": 0.1, "load": 0.45, "charge": 0.05},
    ("load",): {"drive": 0.7, "scan": 0.15, "load": 0.1, "charge": 0.05},
    ("charge",): {"drive": 0.5, "scan": 0.2, "load": 0.1, "charge": 0.2},
    **{(alarm,): REMEDIES for alarm in ALARMS},
    **{(remedy,): ALARMS for remedy in REMEDIES},  # no remedy ever clears the alarm
}


def write_song() -> sc.Kernel:
    """One bout a line, and one letter a syllable; and the same bouts as labels on recordings."""
    source = sc.ContextTree(SONG, alphabet="abcdi")
    bouts = sc.simulate(source, BOUT_LENGTH, start="cdi", paths=NUM_BOUTS, seed=SEED)
    (EXAMPLES / "song.txt").write_text("".join("".join(bout) + "\n" for bout in bouts))
    write_song_labels(bouts)
    return source


def write_song_labels(bouts: list) -> None:
    """Audacity's labels for each day, with a few seconds of silence between bouts."""
    rng = np.random.default_rng(SEED)
    (EXAMPLES / "recordings").mkdir(exist_ok=True)
    for day, first in enumerate(range(0, NUM_BOUTS, BOUTS_A_DAY), 1):
        lines = []
        end = 0.0
        for bout in bouts[first : first + BOUTS_A_DAY]:
            end += rng.uniform(3, 9)
            for syllable in bout:
                start = end + rng.uniform(0.02, 0.06)
                end = start + rng.uniform(0.05, 0.12)
                lines.append(f"{start:.6f}\t{end:.6f}\t{syllable}\n")
        (EXAMPLES / "recordings" / f"day{day}.txt").write_text("".join(lines))


def write_genome() -> sc.Kernel:
    """Each base depends on the one before, but never completes an avoided word."""
    laws = dict(NEXT_BASE)
    for word in AVOIDED_WORDS:
        context = word[:-1]
        usual_law = NEXT_BASE[context[-1]]
        allowed = {base: chance for base, chance in usual_law.items() if base != word[-1]}
        laws[context] = {base: chance / sum(allowed.values()) for base, chance in allowed.items()}
    source = sc.ContextTree(laws)
    bases = "".join(sc.simulate(source, GENOME_LENGTH, seed=SEED))
    (EXAMPLES / "genome.fa").write_text(f">simulated\n{textwrap.fill(bases, FASTA_WIDTH)}\n")
    return source


def write_journeys() -> sc.Kernel:
    """A row for each path through the channels, with how often it ended either way."""
    source = sc.ContextTree(JOURNEYS)
    journeys = sc.simulate(source, LONGEST_JOURNEY, paths=NUM_JOURNEYS, seed=SEED, until_end=True)
    endings = Counter((" > ".join(journey[:-1]), str(journey[-1])) for journey in journeys)
    paths = dict.fromkeys(path for (path, _), _ in endings.most_common())
    with open(EXAMPLES / "journeys.csv", "w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["path", "buy", "quit", "revenue"])
        for path in paths:
            sales = endings[path, "buy"]
            table.writerow([path, sales, endings[path, "quit"], sales * ORDER_VALUE])
    return source


def write_ratings() -> sc.Kernel:
    """A row for each firm's first rating and each change, on some day of its year."""
    source = sc.ContextTree(RATINGS)
    random = np.random.default_rng(SEED)
    firms = sc.simulate(source, len(YEARS), start=FIRST_RATINGS, paths=NUM_FIRMS, seed=random)
    with open(EXAMPLES / "ratings.csv", "w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["firm", "rating", "date"])
        for firm, ratings in enumerate(firms, start=1):
            previous = None
            for year, rating in zip(YEARS, ratings, strict=True):
                if rating != previous:
                    date = np.datetime64(f"{year}-01-01") + random.integers(365)
                    table.writerow([firm, rating, date])
                previous = rating
    return source


def write_robots() -> sc.Kernel:
    """One shift of a warehouse robot a line, and one word an event."""
    source = sc.ContextTree(ROBOTS)
    shifts = sc.simulate(source, SHIFT_LENGTH, start=["charge"], paths=NUM_SHIFTS, seed=SEED)
    lines = (" ".join(map(str, shift)) + "\n" for shift in shifts)
    (EXAMPLES / "robots.txt").write_text("".join(lines))
    return source


def main() -> None:
    sc.save(write_song(), EXAMPLES / "sources" / "song.json")
    sc.save(write_genome(), EXAMPLES / "sources" / "genome.json")
    sc.save(write_journeys(), EXAMPLES / "sources" / "journeys.json")
    sc.save(write_ratings(), EXAMPLES / "sources" / "ratings.json")
    sc.save(write_robots(), EXAMPLES / "sources" / "robots.json")


if __name__ == "__main__":
    main()
