"""Files of every format, of any size. Each writer takes a path and about how many rows to write."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import inputs
import numpy as np
import pandas as pd
import scipy.io

import skelchain as sc


def _lines(
    head: str, line: Callable[[int, int], str], tail: str = ""
) -> Callable[[Path, int], Any]:
    def write(path: Path, k: int) -> None:
        body = "".join(line(i, k) + "\n" for i in range(k))
        path.write_text(head.format(k=k, twice=2 * k) + body + tail)

    return write


def _arpa(path: Path, k: int) -> None:
    single = "".join(f"-4\tw{i}\t-0.3\n" for i in range(k))
    double = "".join(f"-0.5\tw{i} w{i * 7 % k}\n" for i in range(k))
    counts = f"\\data\\\nngram 1={k + 2}\nngram 2={k}\n\n\\1-grams:\n-99\t<s>\t0\n-1\t</s>\n"
    path.write_text(f"{counts}{single}\n\\2-grams:\n{double}\n\\end\\\n")


def _markovify(path: Path, k: int) -> None:
    rows = [[[f"w{i}"], {f"w{(i + 1) % k}": 2, "___END__": 1}] for i in range(k)]
    path.write_text(json.dumps([[["___BEGIN__"], {"w0": 1}], *rows]))


def _vlmc(path: Path, k: int) -> None:
    """A complete tree of two levels over about the cube root of k symbols: k counts."""
    letters = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"[
        : round(k ** (1 / 3))
    ]
    n = len(letters)

    def node(name: str, each: int) -> str:
        return f"[{name}]-({f' {each}' * n}| {each * n})"

    def branch(name: str) -> str:
        return "'--" if name == letters[-1] else "+--"

    lines = [node("x", n * n) + "-F"]
    for a in letters:
        stem = "     " if a == letters[-1] else " |   "
        lines.append(f" {branch(a)}{node(a, n)} <0.1>-F")
        lines += [f"{stem}{branch(b)}{node(b, 1)} <0.1>-T" for b in letters]
    path.write_text("\n".join(lines) + "\n")


def _matrix(path: Path, k: int) -> None:
    n = round((10 * k) ** 0.5)
    np.savetxt(path, np.full((n, n), 1 / n), delimiter=",")


def _npy(path: Path, k: int) -> None:
    with path.open("wb") as file:
        n = round((100 * k) ** 0.5)
        np.save(file, np.full((n, n), 1 / n))


def _mtx(path: Path, k: int) -> None:
    with path.open("wb") as file:
        scipy.io.mmwrite(file, inputs.sparse_matrix(k, 10))


def _frame(k: int) -> pd.DataFrame:
    names = [f"s{i}" for i in range(k)]
    return pd.DataFrame({"context": names, "next": np.roll(names, 1), "probability": 1.0})


def _excel(path: Path, k: int) -> None:
    with path.open("wb") as file:
        _frame(k // 10).to_excel(file, index=False, engine="openpyxl")


def _saved(format: str) -> Callable[[Path, int], Any]:
    return lambda path, k: sc.save(sc.fit(inputs.dna(k), 14), path, format=format)


def _meme(path: Path, order: int) -> None:
    words = (
        "".join("ACGT"[i] for i in x) for m in range(order + 1) for x in np.ndindex((4,) * (m + 1))
    )
    path.write_text("".join(f"{word} {0.25 ** len(word):.6e}\n" for word in words))


def _inclusive(path: Path, order: int) -> None:
    row = "0.25\t0.25\t0.25\t0.25\n"
    head = f"#INCLUSive Background Model v1.0\n#Order = {order}\n\n#snf\n{row}\n#oligo frequency\n"
    path.write_text(
        head + f"{0.25**order:.8f}\n" * 4**order + "\n#transition matrix\n" + row * 4**order
    )


READ = inputs.dna(60)
SEQUENCES = {
    "FASTA": _lines("", lambda i, k: f">r{i}\n{READ}"),
    "FASTQ": _lines("", lambda i, k: f"@r{i}\n{READ}\n+\n{'I' * 60}"),
    "characters": _lines("", lambda i, k: READ[i % 9 :]),
    "words": _lines("", lambda i, k: f"the w{i} and w{i * 7 % k} of w{i % 50}" + " too" * (i % 3)),
    "one column": _lines("state\n", lambda i, k: f"s{i * i % 97}"),
    "paths": _lines("", lambda i, k: f"p{i} > q{i % 7} > r{i % 11}"),
    "wide table": _lines("id,t1,t2,t3\n", lambda i, k: f"{i},s{i % 3},s{i % 5},s{i % 7}"),
    "event log": _lines(
        "case,activity,timestamp\n",
        lambda i, k: f"c{i // 9},a{i % 7},2024-01-{1 + i % 28:02} 10:{i % 60:02}",
    ),
}
ANNOTATIONS = {
    "Raven": _lines(
        "Selection,View,Begin Time (s),End Time (s),Annotation\n",
        lambda i, k: f"{i + 1},Waveform 1,{i * 7 % k},{i * 7 % k}.5,s{i % 11}",
    ),
    "Audacity": _lines("", lambda i, k: f"{i}.000000\t{i}.500000\ts{i % 11}"),
    "BORIS": _lines(
        "Time,Media file path,Subject,Behavior,Status\n",
        lambda i, k: f"{i}.000,film.mp4,hen{i % 5},s{i % 11},POINT",
    ),
    "TextGrid": _lines(
        'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n{k}\n<exists>\n1\n'
        '"IntervalTier"\n"song"\n0\n{k}\n{k}\n',
        lambda i, k: f'{i}\n{i + 1}\n"s{i % 11}"',
    ),
    "XES": _lines(
        '<?xml version="1.0" encoding="UTF-8"?>\n<log>\n<trace>\n',
        lambda i, k: (
            "</trace><trace>" * (i % 9 == 8)
            + f'<event><string key="concept:name" value="a{i % 7}"/></event>'
        ),
        "</trace>\n</log>\n",
    ),
}
MODELS = {
    "native JSON": _saved("json"),
    "native npz": _saved("npz"),
    "npy": _npy,
    "matrix": _matrix,
    "long table": lambda path, k: _frame(k).to_csv(path, index=False),
    "Parquet": lambda path, k: _frame(k).to_parquet(path),
    "xlsx": _excel,
    "Matrix Market": _mtx,
    "PRISM": _lines("{k} {twice}\n", lambda i, k: f"{i} {i} 0.5\n{i} {(i + 1) % k} 0.5"),
    "forbidden words": _lines("# forbidden words\n", lambda i, k: f"{i:020b}"),
    "ARPA": _arpa,
    "markovify": _markovify,
    "network rules": _lines("", lambda i, k: f"{i} => {(i + 1) % k} 1.0"),
    "VLMC drawing": _vlmc,
}


# These take an order, and grow fourfold with it.
BACKGROUNDS = {"MEME": _meme, "INCLUSive": _inclusive}
