"""One pass over the sequences, with the checks of what it finds.

A *window* is a symbol together with the symbols before it, up to the order. The counts of all
shorter contexts follow from the windows, so one pass serves every estimator and every lower order.

`count_windows` rewrites the data as the `CountOptions` ask, tallies it, and only then knows the
alphabet. So that is also where data is refused that cannot be fitted, such as sequences in which no
symbol follows another.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, get_args

import numpy as np

from skelchain.counting.corpus import (
    ONE_SEQUENCE,
    ByteCodes,
    Corpus,
    as_corpus,
    recoded,
    warn_missing,
)
from skelchain.counting.rewriting import (
    ending_at,
    spaced,
    spaced_until_absorbed,
    with_other_strand,
    without_copies,
)
from skelchain.counting.tally import (
    GAPPED,
    SHIFT,
    STOPPED,
    Tally,
    tally_blocks,
    with_one_store,
    with_outer_windows,
)
from skelchain.counting.windows import Windows, windows_of
from skelchain.kernels.absorbing import absorbing_symbols
from skelchain.kernels.model import Ends, resolve_order
from skelchain.runtime import progress
from skelchain.runtime.errors import SkelchainError, warn
from skelchain.runtime.numbers import checked_integer
from skelchain.runtime.objects import cached_property
from skelchain.trees.alphabet import END, START, Alphabet, Symbol
from skelchain.trees.arrays import Codes, Mask, Tallies

# Sums of weights below this cannot overflow.
_GREATEST_WEIGHT = 1e290
_LONGEST_STEP = 2**40
_NO_SYMBOLS = "the sequences hold no symbols, so there is nothing to fit"


@dataclass(frozen=True)
class CountOptions:
    """The arguments of `fit` and `sweep` that say how to count.

    A new one is a field here and a keyword of the same name in both signatures.
    """

    ends: Ends | None = None
    alphabet: Iterable[Symbol] | None = None
    weights: Iterable[float] | None = None
    absorbing: tuple[Symbol, ...] = ()
    step: int = 1
    both_strands: bool = False
    distinct: bool = False
    scheduler: Any = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "CountOptions":
        """From the `locals()` of a function that has every field as an argument."""
        given = {option.name: arguments[option.name] for option in fields(cls)}
        given["absorbing"] = absorbing_symbols(given["absorbing"])
        return cls(**given)

    @property
    def copies(self) -> int:
        """The most times that one observation is counted in one cell. Both strands show a word
        that is its own reverse complement twice at each place."""
        return 2 if self.both_strands else 1

    @property
    def counts_each_step_once(self) -> bool:
        """Whether the counts are those of one chain's steps, as a chi-squared test assumes."""
        return self.step == 1 and not self.both_strands

    def corpus_of(self, sequences: Any) -> Corpus:
        corpus = as_corpus(sequences, self.weights, has_ends=self.ends not in (None, "open"))
        return stored(without_copies(corpus)) if self.distinct else corpus

    def ends_of(self, corpus: Corpus) -> Ends:
        ends = corpus.ends if self.ends is None else self.ends
        if ends not in get_args(Ends):
            raise SkelchainError(f"ends must be 'open', 'absorb' or 'restart', not {ends!r}")
        if self.absorbing and self.ends == "restart":
            raise SkelchainError("nothing restarts after an absorbing symbol; use ends='absorb'")
        return "absorb" if self.absorbing and ends == "restart" else ends

    def for_recounting(self, sequences: Any) -> tuple[Corpus, "CountOptions"]:
        """The data and the options, read out of any generators so that they serve many times."""
        corpus = stored(self.corpus_of(sequences))
        alphabet = None if self.alphabet is None else Alphabet(self.alphabet).symbols
        return corpus, replace(self, weights=None, alphabet=alphabet, distinct=False)


@dataclass(frozen=True, eq=False)
class Sample:
    """Every window of the data. A window is *complete* if its whole context is known: it has
    `windows.order` symbols, or it goes back to the start of a sequence and that start is marked.

    If there is a `table` (see `tally`), `windows` are only those with a gap or a stop. `text` is
    the data as int8 codes, if it was kept. `inner_symbols` are known to occur in the middle of a
    sequence, whatever the windows show.
    """

    alphabet: Alphabet
    ends: Ends
    windows: Windows
    table: Tallies | None
    text: ByteCodes | None
    inner_symbols: Codes

    @property
    def is_marked(self) -> bool:
        """Whether the start and the end of a sequence are symbols."""
        return self.ends != "open"

    @property
    def num_outcomes(self) -> int:
        """How many things can come next: the symbols, and the end of a sequence if it counts."""
        return len(self.alphabet) + self.is_marked

    @cached_property
    def size(self) -> float:
        """The total weight of the windows."""
        size = float(self.windows.weights.sum())
        return size if self.table is None else size + int(self.table.sum())

    @cached_property
    def is_complete(self) -> Mask:
        """Whether the window at each place is complete."""
        short = self.windows.short_places
        is_complete = np.ones(self.windows.num_places, bool)
        is_complete[short] = self.windows.at(short).is_opening() & self.is_marked
        return is_complete

    @cached_property
    def complete_size(self) -> float:
        """The total weight of the complete windows that are followed by an outcome."""
        windows = self.windows
        is_followed = windows.codes(0) >= (STOPPED if self.is_marked else SHIFT)
        size = float(windows.weights.sum(where=self.is_complete[windows.places] & is_followed))
        return size if self.table is None else size + int(self.table.sum())


def count_windows(sequences: Any, depth: int, options: CountOptions) -> Sample:
    """Count the windows with contexts of `depth` symbols, or of one if that is 0."""
    corpus = options.corpus_of(sequences)
    ends = options.ends_of(corpus)
    order = resolve_order(None, depth, "the order")
    declared = None if options.alphabet is None else Alphabet(options.alphabet)
    corpus, inner = as_counted(corpus, ends, options, is_in_files=corpus is sequences)

    tally = _tally(corpus, order, ends, options.scheduler)
    alphabet = _checked_alphabet(tally, declared, ends)
    warn_missing(tally.missing)
    tally = tally.over(alphabet.symbols, alphabet.codes(tally.symbols))
    tally = with_one_store(with_outer_windows(tally))
    windows = windows_of(tally)
    if not len(windows.weights):
        raise SkelchainError(_NO_SYMBOLS)
    if not windows.weights.max() < _GREATEST_WEIGHT:
        raise SkelchainError("the weights are too large to add up; scale them down")
    has_transition = windows.has_transition() or (tally.table is not None and tally.table.any())
    if depth and ends == "open" and not has_transition:
        _report_no_transition(windows, options.step)
    text = _text_of(tally, alphabet)
    return Sample(alphabet, ends, windows, tally.table, text, alphabet.codes(list(inner)))


def as_counted(
    corpus: Corpus, ends: Ends, options: CountOptions, is_in_files: bool
) -> tuple[Corpus, set[Symbol]]:
    """The sequences whose windows count, and any symbols that are known not to be final."""
    step = checked_integer("step", options.step, 1)
    if step > _LONGEST_STEP:
        raise SkelchainError(f"step is {step}, which is longer than any sequence")
    inner: set[Symbol] = set()
    if options.both_strands:
        corpus = with_other_strand(corpus if is_in_files else stored(corpus), ends != "open")
    if options.absorbing:
        corpus = ending_at(corpus, options.absorbing, step)
    if step > 1 and ends == "absorb" and not options.absorbing:
        corpus, inner = spaced_until_absorbed(corpus, step)
    elif step > 1:
        corpus = spaced(corpus, step)
    if options.scheduler is not None and (step > 1 or options.absorbing or not is_in_files):
        corpus = stored(corpus)
    return corpus, inner


def stored(corpus: Corpus) -> Corpus:
    """The corpus with each block as a part, which can be read again and sent to a worker."""
    return replace(corpus, parts=[partial(list, [block]) for block in corpus.blocks()] or [list])


def _tally(corpus: Corpus, order: int, ends: Ends, scheduler: Any) -> Tally:
    may_be_flat = ends == "open"  # a table has no cells for markers
    with progress.task("Counting", corpus.size if scheduler is None else None) as advance:
        if scheduler is None:
            return tally_blocks(corpus.blocks, order, may_be_flat, advance)
        from skelchain.counting.distributed import tally_on_dask

        return tally_on_dask(corpus, order, may_be_flat, scheduler)


def _text_of(tally: Tally, alphabet: Alphabet) -> ByteCodes | None:
    if tally.source is None or len(alphabet) > np.iinfo(np.int8).max:
        return None
    parts = [recoded(b.codes, alphabet.codes(b.symbols).astype(np.int8)) for b in tally.source]
    return np.concatenate(parts)


def _report_no_transition(windows: Windows, step: int) -> None:
    """Refuse data with several symbols of which none follows another."""
    following = np.unique(windows.codes(0))
    if np.count_nonzero(following >= SHIFT) <= 1:
        return
    if step > 1:
        raise SkelchainError(f"no sequence has two symbols that lie {step} apart; lower the step")
    if GAPPED in following:
        warn("missing values leave no two symbols in a row, so the laws are only frequencies")
        return
    raise SkelchainError(
        f"no sequence has two symbols in a row, so there is no transition to count; {ONE_SEQUENCE}"
    )


def _checked_alphabet(tally: Tally, declared: Alphabet | None, ends: Ends) -> Alphabet:
    if not tally.symbols:
        raise SkelchainError(_NO_SYMBOLS)
    alphabet = Alphabet.infer(tally.symbols) if declared is None else declared
    markers = {START, END}.intersection(tally.symbols)
    if markers and ends != "open":
        raise SkelchainError(
            f"the data holds {min(markers)}, which ends={ends!r} uses as a marker; "
            "remove the markers from the data, or use ends='open'"
        )
    if declared is not None and len(np.unique(alphabet.codes(tally.symbols))) < len(tally.symbols):
        Alphabet(tally.symbols)  # raises: two symbols have the same text
    return alphabet
