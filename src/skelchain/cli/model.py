"""From the files and flags of a command to a kernel."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import typer

import skelchain as sc
from skelchain.cli.cluster import cluster
from skelchain.cli.reading import ReadFlags
from skelchain.cli.terminal import print_notice
from skelchain.counting.corpus import Corpus
from skelchain.counting.sample import stored
from skelchain.estimators.sweep import SweepRow
from skelchain.formats.api import read as read_files
from skelchain.formats.options import ReadOptions
from skelchain.kernels.fitted import FittedTree, fitted_model_of
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError
from skelchain.trees.alphabet import Word
from skelchain.views import wording, zero_summary, zero_text

Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="A model, or files of sequences; - is standard input.",
        show_default=False,
    ),
]


def _flag(name: str, metavar: str, help: str, panel: str = "Fitting") -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False, rich_help_panel=panel)


@dataclass(frozen=True)
class FitFlags:
    order: Annotated[
        str | None,
        _flag("--order", "M|auto", "Fit at this order, or choose. classify and report take 1..12."),
    ] = None
    max_order: Annotated[
        int | None, _flag("--max-order", "D", "Select a tree up to this depth.")
    ] = None
    select: Annotated[
        str | None, _flag("--select", "bic|context|bayes", "How to select (default bic).")
    ] = None
    penalty: Annotated[float | None, _flag("--penalty", "X", "Multiplies the cost in BIC.")] = None
    cutoff: Annotated[float | None, _flag("--cutoff", "X", "The cutoff of --select context.")] = (
        None
    )
    beta: Annotated[
        float | None, _flag("--beta", "P", "The prior chance of a leaf in --select bayes.")
    ] = None
    num_trees: Annotated[
        int | None, _flag("--num-trees", "K", "List the K likeliest trees of --select bayes.")
    ] = None
    alpha: Annotated[
        float | None, _flag("--alpha", "P", "Forbid only significant zeros, as with 0.05.")
    ] = None
    smoothing: Annotated[
        str | None, _flag("--smoothing", "HOW", "Leave no zeros: kneser-ney, back-off or a weight.")
    ] = None
    min_count: Annotated[float | None, _flag("--min-count", "N", "Rarer contexts back off.")] = None
    ends: Annotated[
        str | None, _flag("--ends", "open|absorb|restart", "What the end of a sequence means.")
    ] = None
    step: Annotated[int | None, _flag("--step", "N", "Count transitions N observations apart.")] = (
        None
    )
    both_strands: Annotated[
        bool | None, _flag("--both-strands", "", "Also count the reverse complement of DNA.")
    ] = None
    lags: Annotated[
        str | None,
        _flag("--lags", "LAGS", "Fit an MTD model, as in 1,2,7; 0 is an independent part."),
    ] = None
    workers: Annotated[int | None, _flag("--workers", "N", "Count on a local Dask cluster.")] = None
    scheduler: Annotated[
        str | None, _flag("--scheduler", "ADDRESS", "Count on this Dask cluster.")
    ] = None
    top_k: Annotated[
        int | None, _flag("--top-k", "K", "Keep the K likeliest symbols.", "Decoding")
    ] = None
    top_p: Annotated[
        float | None, _flag("--top-p", "P", "Keep the fewest symbols that hold P.", "Decoding")
    ] = None
    min_p: Annotated[
        float | None,
        _flag("--min-p", "P", "Keep symbols at least P times the likeliest.", "Decoding"),
    ] = None
    keep_ties: Annotated[
        bool | None, _flag("--keep-ties", "", "--top-k keeps ties with the last.", "Decoding")
    ] = None
    min_p_first: Annotated[
        bool | None, _flag("--min-p-first", "", "--min-p cuts before the others.", "Decoding")
    ] = None

    def given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def is_sweep(self) -> bool:
        return ".." in (self.order or "")

    @property
    def is_automatic(self) -> bool:
        return (self.order or "").strip().lower() == "auto"

    def smoothing_method(self) -> str | float | None:
        try:
            return None if self.smoothing is None else float(self.smoothing)
        except ValueError:
            return self.smoothing

    def orders(self) -> range:
        found = re.fullmatch(r"\s*([0-9]{1,12})(?:\.\.([0-9]{1,12}))?\s*", self.order or "")
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise SkelchainError(
                f"--order takes auto, a whole number, or a range such as 1..12, not {self.order!r}"
            )
        return range(int(found[1]), int(found[2] or found[1]) + 1)


_SIZE = "order", "max_order", "lags"
_SELECTION = "select", "penalty", "cutoff", "beta", "num_trees"
_ZEROS = "alpha", "smoothing"
_COUNTING = "min_count", "ends", "step", "both_strands"
_CLUSTER = "workers", "scheduler"
_DECODING = "top_k", "top_p", "min_p", "keep_ties", "min_p_first"


@dataclass(frozen=True)
class Opened:
    kernel: Kernel
    description: str
    outcome_value: float | None = None
    held_out_loss: float | None = None


def _refuse(given: dict[str, Any], because: str) -> None:
    if given:
        raise SkelchainError(f"--{next(iter(given)).replace('_', '-')} does not apply {because}")


def open_model(
    files: Sequence[str],
    read: ReadFlags,
    fit: FitFlags,
    folds: int | None = None,
    *,
    describes_fit: bool = False,
) -> Opened:
    """The model in a file, or the one fitted to the sequences in files; truncated if asked. With
    `folds`, the fit is cross-validated too. Notices on the fit go to standard error, unless the
    command `describes_fit` in its answer, which it cannot for a truncated model."""
    if fit.is_sweep:
        raise SkelchainError("a range of orders goes with classify or report; give one order here")
    if len(fit.given(*_SIZE)) > 1 and (fit.lags is not None or not fit.is_automatic):
        raise SkelchainError("give only one of --order, --max-order and --lags")
    options = read.options()
    reading = read_files(files, options, "sequences" if fit.given(*_SIZE) else "model")
    outcome_value = None
    loss = None
    if isinstance(reading.content, Corpus):
        corpus = reading.content if folds is None else stored(reading.content)
        kernel = fitted(corpus, fit, options)
        outcome_value = corpus.outcome_value
        if folds is not None:
            _refuse(fit.given("step", *_DECODING), "with --held-out")
            estimate = partial(fitted, fit=fit, read=options)
            loss = sc.held_out_loss(corpus, estimate, folds=folds)
    else:
        fitting = fit.given(*_SIZE, *_SELECTION, *_COUNTING, *_CLUSTER)
        _refuse(
            fitting, f"to a model ({reading.description}); if it is sequence data, give --format"
        )
        kernel = reading.content
        if folds is not None:
            raise SkelchainError(f"--held-out needs sequences, not a model ({reading.description})")
        if fit.given(*_ZEROS):
            kernel = sc.refit(kernel, alpha=fit.alpha, smoothing=fit.smoothing_method())
    is_shown = describes_fit and not fit.given(*_DECODING)
    if isinstance(kernel, FittedTree) and not is_shown:
        _describe_fit(kernel, fit)
    if fit.given(*_DECODING):
        kernel = sc.truncate(kernel, **fit.given(*_DECODING))
    return Opened(kernel, reading.description, outcome_value, loss)


def _describe_fit(kernel: FittedTree, fit: FitFlags) -> None:
    if fit.is_automatic:
        print_notice("chose", zero_text.choice(zero_summary.method(kernel)))
    model = fitted_model_of(kernel)
    if model is not None and model.closing_symbols:
        print_notice("warning", wording.closing_symbols(model.closing_symbols))


def fitted(corpus: Corpus, fit: FitFlags, read: ReadOptions) -> Kernel:
    if not fit.given(*_SIZE):
        raise SkelchainError(
            f"{corpus.description}: this is sequence data, so give --order or --max-order to fit "
            "it, or --order auto to let the data choose; if it is a model, name its format with "
            "--format"
        )
    if fit.lags is not None:
        _refuse(fit.given(*_SELECTION, *_ZEROS, *_COUNTING, *_CLUSTER), "to an MTD fit")
        if not re.fullmatch(r"[0-9]{1,12}(, *[0-9]{1,12})*", fit.lags):
            raise SkelchainError(f"--lags takes whole numbers such as 1,2,7, not {fit.lags!r}")
        lags = set(map(int, fit.lags.split(",")))
        return sc.fit_mtd(
            corpus,
            lags - {0},
            independent=0 in lags,
            absorbing=read.absorbing,
            alphabet=read.alphabet,
        )
    order: int | Literal["auto"] | None = None
    if fit.order is not None:
        order = "auto" if fit.is_automatic else fit.orders()[0]
    with cluster(fit.scheduler, fit.workers) as client:
        options = fit.given("max_order", "alpha", *_SELECTION, *_COUNTING)
        options["smoothing"] = fit.smoothing_method()
        return sc.fit(
            corpus,
            order,
            alphabet=read.alphabet,
            absorbing=read.absorbing,
            scheduler=client,
            **options,
        )


def open_sweep(
    files: Sequence[str], read: ReadFlags, fit: FitFlags
) -> tuple[list[SweepRow], Corpus]:
    """The rows for a range of orders, and the sequences that they come from."""
    others = fit.given("max_order", "lags", *_SELECTION, *_ZEROS, *_DECODING)
    _refuse(others, "to a range of orders")
    orders, options = fit.orders(), read.options()
    reading = read_files(files, options, "sequences")
    if not isinstance(reading.content, Corpus):
        raise SkelchainError(f"--order does not apply to a model ({reading.description})")
    with cluster(fit.scheduler, fit.workers) as client:
        counting = fit.given(*_COUNTING)
        rows = sc.sweep(
            reading.content,
            orders,
            alphabet=options.alphabet,
            absorbing=options.absorbing,
            scheduler=client,
            **counting,
        )
    return rows, reading.content


def parse_word(kernel: Kernel, text: str) -> Word:
    """A word as typed: 0110, "the cat", a,b,c, "a > b", or a JSON list for awkward symbols."""
    alphabet = model_of(kernel).alphabet
    readings: list[Any] = [[text], list(text), text.split()]
    readings += [[part.strip() for part in text.split(mark)] for mark in ",>"]
    if text.startswith("["):
        with suppress(ValueError, RecursionError):
            readings.append(json.loads(text))
    for symbols in readings:
        if all(symbol in alphabet for symbol in symbols):
            return alphabet.decode(alphabet.encode(symbols))
    # No reading fits, so let the likeliest one name the symbol that is wrong.
    fallback = text if alphabet.is_characters else re.split(r"\s*,\s*|\s+(?:>\s+)?", text.strip())
    return alphabet.decode(alphabet.encode(fallback))
