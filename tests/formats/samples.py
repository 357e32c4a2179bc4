"""A small clean file of each text format, a kernel of each kind, and ways to compare them."""

import warnings
from itertools import islice, product

import numpy as np
from scipy import sparse

import skelchain as sc
from skelchain.formats.api import ReadOptions, read

ARPA = """made by hand

\\data\\
ngram 1=5
ngram 2=5
ngram 3=2

\\1-grams:
-99\t<s>\t-0.5
-0.7\t</s>\t-0.1
-0.4\ta\t-0.3
-0.5\tb\t-99
-1.2\tc

\\2-grams:
-0.1\t<s> a\t-0.2
-0.3\ta b\t0.1
-99\ta c
-0.3\tb a
-0.2\tb </s>

\\3-grams:
-0.05\t<s> a b
-0.4\ta b a

\\end\\
"""

VLMC = """[x]-( 12 8| 20)-F
 +--[a]-( 6 6| 12) <0.24>
 |   '--[b]-( 5 0| 5) <3.46>-T
 '--[b]-( 6 1| 7) <1.10>-T
"""

MODELS = {
    "json": '{"format": "skelchain", "version": 1, "kind": "contexts", "alphabet": ["a", "b"],\n'
    '"contexts": [{"context": [], "next": {"a": 0.5, "b": 0.5}},\n'
    '{"context": ["a", "b"], "next": {"a": 1}}]}\n',
    "matrix": "from,wet,dry\ndry,0.25,0.75\nwet,0.5,0.5\n",
    "long": "context,next,probability\ndry,dry,0.75\ndry,wet,0.25\nwet,dry,1\ndry dry,wet,1\n",
    "mtx": "%%MatrixMarket matrix coordinate real general\n% note\n2 2 3\n"
    "1 1 0.25\n1 2 0.75\n2 1 1\n",
    "tra": "2 3\n0 0 0.25\n0 1 0.75\n1 0 1 go\n",
    "forbidden": "# forbidden words\n# alphabet: 01\n# order: 5\n11\n000\n",
    "meme": "# order 0\na 0.5\nc 0.5\n# order 1\naa 0.1\nac 0.3\nca 6e-1\ncc 0\n",
    "inclusive": "#INCLUSive Background Model v1.0\n#Order = 1\n#snf\n0.25\t0.25\t0.25\t0.25\n"
    "#oligo frequency\n0.25\n0.25\n0.25\n0.25\n#transition matrix\n"
    "0.1\t0.2\t0.3\t0.4\n1\t0\t0\t0\n0\t0.5\t0.5\t0\n0\t0\t0\t1\n",
    "arpa": ARPA,
    "markovify": '[[["___BEGIN__"], {"a": 2}],\n[["a"], {"a": 1, "___END__": 2}]]\n',
    "hon": "a => b 1\nb => a 0.5\nb => b 0.5\na b => a 1\n",
    "vlmc": VLMC,
}

SEQUENCES = {
    "fasta": ">one\nACGT\nacg\n>two\nTTGA\n",
    "fastq": "@one\nACGT\n+\n@III\n@two\nGGA\n+two\n+II\n",
    "pir": ">P1;one\nA wavy thing\nMDKL\nMD*\nC;Date: May\n>P1;two\nAnother\nWQE*\n",
    "chars": "abbabac\nccab\nbacca\n",
    "words": "the cat sat on the mat\nthe dog sat\n",
    "spmf": "1 -1 2 -1 -2\n2 -1 1 3 -1 2 -1 -2\n",
    "column": "state\ndry\nwet\nwet\ndry\ndry\nwet\n",
    "paths": "path,count\nad > search > shop,12\nsearch > shop,3\nad,7\n",
    "wide": "id,t1,t2,t3\n1,school,work,work\n2,work,home,\n3,school,school,work\n",
    "events": "case,activity,time\n1,open,2024-01-03 09:00\n2,open,2024-01-15 10:30\n"
    "1,close,2024-02-01 17:00\n1,check,2024-01-20 13:05\n2,close,2024-01-16 08:00\n",
    "annotations": "Selection,View,Begin Time (s),End Time (s),Annotation\n"
    "1,Waveform 1,2.5,2.75,b\n1,Spectrogram 1,2.5,2.75,b\n2,Waveform 1,0.5,1.25,a\n"
    "3,Waveform 1,3.5,4.5,a\n",
    "labels": "0.500000\t1.250000\ta\n\\\t900.000000\t4000.000000\n2.500000\t2.750000\tb\n",
    "textgrid": 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n3\n<exists>\n1\n'
    '"IntervalTier"\n"song"\n0\n3\n3\n0\n1\n"a"\n1\n2.5\n""\n2.5\n3\n"b"\n',
    "xes": '<?xml version="1.0" encoding="UTF-8"?>\n<log>\n<trace>\n'
    '<event><string key="concept:name" value="a"/></event>\n'
    '<event><string key="concept:name" value="b"/></event>\n</trace>\n</log>\n',
}

TABLES = {
    name: (MODELS | SEQUENCES)[name] for name in ("matrix", "long", "paths", "wide", "events")
}


def kernels(folder):
    """By name, a kernel of every kind that a file must keep."""
    (folder / "backoff.arpa").write_text(ARPA)
    table = np.array([[1, 2], [3, 0], [0, 5], [1e-300, 7]])
    stochastic = table / table.sum(axis=1, keepdims=True)
    flip, thirds = [[0, 1], [1, 0]], [[1 / 3, 2 / 3], [1, 0]]
    return {
        "contexts": sc.ContextTree({(): {1: 1 / 3, "x": 2 / 3}, (1, "x"): {1: 1}}, ["x", 1], 7),
        "rootless": sc.ContextTree({"a": {"a": 1}, "b": {"a": 5e-324, "b": 1}}),
        "backoff": sc.load(folder / "backoff.arpa"),
        "truncated": sc.truncate(sc.fit(["abbab", "bba"], order=2), top_k=1),
        "open": sc.fit(["abbabac", "bba"], order=3, weights=[1, 0.1]),
        "absorb": sc.fit([[1, 2, 9], [2, 1, 1], [2, 9]], order=2, ends="absorb"),
        "restart": sc.fit(["abb", "ba"], order=2, ends="restart"),
        "selected": sc.fit("aab" * 30, max_order=4),
        "significant": sc.fit(["aab" * 20, "abc"], order=2, ends="restart", alpha=0.05),
        "kneser_ney": sc.fit("abracadabra_dad_had_a_bad_cab_ride_abroad", order=2, smoothing=True),
        "dirichlet": sc.fit("abbabac", order=2, smoothing=0.5),
        "bayes": sc.fit("aab" * 20, max_order=3, select="bayes", num_trees=2),
        "automatic": sc.fit("aab" * 30, order="auto", alpha=0.05, smoothing="kneser-ney"),
        "sparing": sc.fit(["aababbbab", "aaaac"], order="auto"),
        "rhythm": sc.fit("acadbcad" * 8 + "bdae", order="auto", max_order=2),
        "closed": sc.fit(["abba" * 15, "cddc" * 15], order=1, alpha=0.05),
        "remainders": sc.fit("aaaab" * 6, max_order=10, select="context"),
        "unfinished": sc.fit(["abD", "ba"], order=2, ends="absorb", absorbing="D"),
        "spaced": sc.fit("abbabaab", order=1, step=2),
        "dense": sc.Table(stochastic, "ab"),
        "scaled": sc.Table(table, [5, 7], normalize=True),
        "float32": sc.Table(np.array([[0.1, 0.9], [1, 0]], np.float32)),
        "sparse": sc.Table(sparse.csr_array(stochastic), ["01", "1"]),
        "forbidden": sc.ForbiddenWords(["11", "000", "110"], "10", order=1000),
        "mtd": sc.MTD({1: (0.1, flip), 3: (0.7, thirds)}, "ab", 4, independent=(0.2, [0.3, 0.7])),
        "mtd_absorbing": sc.MTD(
            {1: (0.25, [[0.5, 0.25, 0.25]] * 2 + [[0, 0, 1]]), 2: (0.75, np.eye(3))},
            "abD",
            absorbing="D",
        ),
        "explored": sc.from_function(
            lambda h: {0: 1} if h[-1] else {0: 0.1, 1: 0.9}, [0, 1], 3, start=[[0, 0, 1]]
        ),
    }


def laws(kernel, most=None):
    """The law after every history, or after its last few symbols, or None where there is none."""
    found = {}
    for history in islice(product(kernel.alphabet, repeat=min(kernel.order, 4)), most):
        try:
            found[history] = kernel.law(history)
        except sc.SkelchainError:
            found[history] = None
    return found


def outcome(path, expect, **options):
    """All that a file means, in a form that compares."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sc.SkelchainWarning)
        content = read([path], ReadOptions(**options), expect).content
        if isinstance(content, sc.Kernel):
            return content.alphabet, content.order, laws(content, most=300)
        fitted = sc.fit(content, order=1)
        return list(content), {symbol: fitted.counts([symbol]) for symbol in fitted.alphabet}


def expected(name):
    return "model" if name in MODELS else "sequences"
