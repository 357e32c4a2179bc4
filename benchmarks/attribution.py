"""Removal effects, intervals and the report, as whole commands beside the question without them.

The variables TEXT, CLICKS and SONG name public files. A case whose file is not given is left out.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import polars as pl
from logs import write_paths
from measure import Row, best_times, faster, once, seconds, within

CHANNEL_ATTRIBUTION = """
import sys, pandas, ChannelAttribution
found = ChannelAttribution.markov_model(
    pandas.read_csv(sys.argv[1]), "path", "won", var_null="lost", order=int(sys.argv[2]),
    out_more=True, verbose=False, flg_pro=False,
)
print(found["removal_effects"].set_index("channel_name").iloc[:, 0].to_json())
"""


def _python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def _command(*arguments: object) -> partial[str]:
    return partial(_python, "-m", "skelchain", *arguments)


def removal() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = write_paths(Path(folder, "paths.csv"), 10**5)
        is_won = pl.int_range(pl.len()) % 4 == 0
        pl.read_csv(path).with_columns(won=is_won * 1, lost=~is_won * 1).write_csv(path)
        for order in 1, 3:
            plain = "reach", path, "--order", order, "--outcomes", "won,lost", "--word", "won"
            (ours, answer), (without, _) = best_times(
                _command(*plain, "--removal", "--json"), _command(*plain), rounds=2
            )
            case = f"`reach --removal`, 10⁵ paths over 500 channels, order {order}"
            yield within(case, ours, without, "without the effects")
            if order == 1 and find_spec("ChannelAttribution"):  # it takes minutes at order 3
                theirs, simulated = once(partial(_python, "-c", CHANNEL_ATTRIBUTION, path, order))
                exact = json.loads(answer)["removal"]
                effects = json.loads(simulated.splitlines()[-1])
                error = max(abs(effects[name] - exact[name]) for name in effects)
                yield faster(case, ours, theirs, f"ChannelAttribution (off by {error:.1g})")


def real_files() -> Iterator[Row]:
    if text := os.environ.get("TEXT"):
        question = "--format", "words", "--whole", "--order", 2, "--word", "Holmes", "--removal"
        time, answer = once(_command("reach", text, *question, "--json"))
        effects = f"{len(json.loads(answer)['removal']):,} effects in {seconds(time)}"
        yield Row("`reach --removal`, Sherlock Holmes by words, order 2", effects, "seconds", time)
    if clicks := os.environ.get("CLICKS"):
        fit = clicks, "--order", "auto", "--ends", "absorb"
        (page, _), (plain, _) = best_times(
            _command("report", *fit, "-o", "-"), _command("stationary", *fit), rounds=2
        )
        yield within("`report --order auto`, paths through Wikipedia", page, plain, "`stationary`")
    if song := os.environ.get("SONG"):
        plain_run = "stationary", song, "--format", "chars", "--order", 3
        (drawn, _), (plain, _) = best_times(
            _command(*plain_run, "--interval"), _command(*plain_run), rounds=3
        )
        yield within("`stationary --interval`, finch song, order 3", drawn, plain, "without it")
