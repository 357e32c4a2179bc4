"""Run the benchmarks and rewrite the tables in docs/benchmarks.md, losses included.

    python3 scripts/run.py --with deeptime --with stormpy python benchmarks/run.py [GROUP ...]

Each group runs in a process of its own and checks that the answers it compares agree. Its rows then
replace those on the page that end in a comment with its name, and the other rows stay. The goals
are only printed. Memory is read from /proc, so this needs Linux. GENOME names a FASTA file to use
in place of 48,502 random bases.
"""

import os
import platform
import re
import subprocess
import sys
import warnings
from importlib import import_module
from importlib.metadata import distributions
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "benchmarks.md"
MARK = "<!-- benchmarks/run.py writes everything below this line. -->\n"
HEADER = "| Case | Measured | Figure |\n|---|---|---|\n"
PEERS = "numpy scipy polars deeptime stormpy quantecon vlmc markovify dask"
# A group is a function of a module here, which yields rows.
SECTIONS = {
    "Getting started": "start_up.first_run",
    "Genomes": "genomes.short_words genomes.long_words genomes.long_run_questions",
    "Paths, logs and trajectories": "logs.paths logs.events classification.trajectory",
    "Classifying a model": "classification.dense classification.sparse classification.forbidden",
    "Fitting": "fitting.bic fitting.words",
    "The long run": "solvers.tables solvers.storm solvers.grids solvers.barrier solvers.capacities "
    "simulation.simulation",
    "Attribution, intervals and the report": "attribution.removal attribution.real_files",
    "Scale": "scale.memory_map scale.dask growth.growth",
}
GROUPS = " ".join(SECTIONS.values()).split()


def measure(group: str) -> list[str]:
    """The group's lines of the page."""
    command = [sys.executable, __file__, "--child", group]
    done = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8")
    if done.returncode:
        sys.exit(f"the group {group} failed")
    return done.stdout.splitlines(keepends=True)


def ending(group: str) -> str:
    return f" <!-- {group} --> |\n"


def print_rows(group: str) -> None:
    warnings.simplefilter("ignore")
    module, function = group.split(".")
    for row in getattr(import_module(module), function)():
        line = " | ".join(row.cells())
        print(f"| {line}", end=ending(group))
        print(line, row.verdict(), file=sys.stderr)


def machine() -> str:
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or ["?"]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    installed = {package.name.lower(): package.version for package in distributions()}
    versions = [f"{name} {installed[name]}" for name in PEERS.split() if name in installed]
    return (
        f"Measured on {os.cpu_count()} cores ({processor[0]}) with {memory:.0f} GiB, Python "
        f"{platform.python_version()},\n{', '.join(versions)}."
    )


def rewritten(page: str, measured: dict[str, list[str]]) -> str:
    """The page with the lines of these groups. Only a run of all groups renames the machine."""
    introduction, tables = page.split(MARK)
    lines = tables.splitlines(keepends=True)
    kept = {group: [line for line in lines if line.endswith(ending(group))] for group in GROUPS}
    where = f"\n{machine()}\n" if measured.keys() == kept.keys() else tables.split("\n## ")[0]
    text = introduction + MARK + where
    for title, groups in SECTIONS.items():
        rows = "".join(line for group in groups.split() for line in (kept | measured)[group])
        text += f"\n## {title}\n\n{HEADER}{rows}" if rows else ""
    return text


def main(chosen: list[str]) -> None:
    if set(chosen) - set(GROUPS):
        sys.exit(f"choose from: {' '.join(GROUPS)}")
    print(machine(), file=sys.stderr)
    measured = {}
    for group in chosen or GROUPS:
        measured[group] = measure(group)
        PAGE.write_text(rewritten(PAGE.read_text("utf-8"), measured), "utf-8")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print_rows(sys.argv[2])
    else:
        main(sys.argv[1:])
