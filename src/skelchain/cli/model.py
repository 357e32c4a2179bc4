"""From the files and flags of a command to a kernel: read, fit, and truncate.

The library is reached through `sc`, which imports each function when it is first used. So a
command on a model file loads no estimator.
"""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import skelchain as sc
from skelchain.cli.parser import whole
from skelchain.cli.terminal import print_notice
from skelchain.formats.api import read as read_files
from skelchain.formats.options import ReadOptions
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.errors import SkelchainError, SkelchainWarning, warn
from skelchain.runtime.flags import Flag
from skelchain.runtime.numbers import checked_integer
from skelchain.trees.alphabet import Word, is_null_outcome
from skelchain.views import method, verdict

_SIZE = "order", "max_order", "lags"
_SELECTION = "select", "penalty", "cutoff", "beta", "num_trees"
_ZEROS = "alpha", "smoothing"
_COUNTING = "min_count", "ends", "step", "both_strands", "distinct"
_CLUSTER = "workers", "scheduler"

_MAY_BE_EDGES = (
    "each line was read as a path of two symbols with a weight; confirm with --format paths, or if "
    "the lines are the edges of a network, give --format long and no flags of fitting, such as "
    "--order"
)


def _smoothing(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


@dataclass(frozen=True, eq=False, repr=False)
class Decoding:
    top_k: Annotated[int | None, Flag("--top-k", "K", "Keep the K likeliest symbols.", whole)] = (
        None
    )
    top_p: Annotated[
        float | None, Flag("--top-p", "P", "Keep the fewest symbols that hold P.", float)
    ] = None
    min_p: Annotated[
        float | None, Flag("--min-p", "P", "Keep symbols at least P times the likeliest.", float)
    ] = None
    keep_ties: Annotated[
        bool | None, Flag("--keep-ties", "", "--top-k keeps ties with the last.")
    ] = None
    min_p_first: Annotated[
        bool | None, Flag("--min-p-first", "", "--min-p cuts before the others.")
    ] = None

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitFlags:
    order: Annotated[
        str | None,
        Flag("--order", "M|auto", "Fit at this order, or choose. classify and report take 1..12."),
    ] = None
    max_order: Annotated[
        int | None, Flag("--max-order", "D", "Select a tree up to this depth.", whole)
    ] = None
    select: Annotated[
        str | None, Flag("--select", "bic|context|bayes", "How to select (default bic).")
    ] = None
    penalty: Annotated[
        float | None, Flag("--penalty", "X", "Multiplies the cost in BIC.", float)
    ] = None
    cutoff: Annotated[
        float | None, Flag("--cutoff", "X", "The cutoff of --select context.", float)
    ] = None
    beta: Annotated[
        float | None, Flag("--beta", "P", "The prior chance of a leaf in --select bayes.", float)
    ] = None
    num_trees: Annotated[
        int | None, Flag("--num-trees", "K", "List the K likeliest trees of --select bayes.", whole)
    ] = None
    alpha: Annotated[
        float | None, Flag("--alpha", "P", "Forbid only significant zeros, as with 0.05.", float)
    ] = None
    smoothing: Annotated[
        str | float | None,
        Flag("--smoothing", "HOW", "Leave no zeros: kneser-ney, back-off or a weight.", _smoothing),
    ] = None
    min_count: Annotated[
        float | None, Flag("--min-count", "N", "Rarer contexts back off.", float)
    ] = None
    ends: Annotated[
        str | None, Flag("--ends", "open|absorb|restart", "What the end of a sequence means.")
    ] = None
    step: Annotated[
        int | None, Flag("--step", "N", "Count transitions N observations apart.", whole)
    ] = None
    both_strands: Annotated[
        bool | None,
        Flag("--both-strands", "", "Also count, or forbid, reverse complements of DNA."),
    ] = None
    distinct: Annotated[
        bool | None, Flag("--distinct", "", "Count each different sequence once.")
    ] = None
    lags: Annotated[
        str | None,
        Flag("--lags", "LAGS", "Fit an MTD model, as in 1,2,7; 0 is an independent part."),
    ] = None
    workers: Annotated[
        int | None, Flag("--workers", "N", "Count on a local Dask cluster.", whole)
    ] = None
    scheduler: Annotated[
        str | None, Flag("--scheduler", "ADDRESS", "Count on this Dask cluster.")
    ] = None
    decoding: Decoding

    def given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def is_sweep(self) -> bool:
        return ".." in (self.order or "")

    @property
    def is_automatic(self) -> bool:
        return (self.order or "").strip().lower() == "auto"

    def orders(self) -> range:
        found = re.fullmatch(r"\s*([0-9]{1,12})(?:\.\.([0-9]{1,12}))?\s*", self.order or "")
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise SkelchainError(
                f"--order takes auto, a whole number, or a range such as 1..12, not {self.order!r}"
            )
        return range(int(found[1]), int(found[2] or found[1]) + 1)


Folds = Annotated[
    int | None,
    Flag("--held-out", "K", "Give the break rate over K folds, however long it takes.", whole),
]


class Opened(NamedTuple):
    kernel: Kernel
    description: str
    data: "sc.Corpus | None" = None
    held_out_loss: float | None = None

    @property
    def valued_data(self) -> "sc.Corpus | None":
        """The sequences, if they say what their conversions were worth."""
        return None if self.data is None or self.data.outcome_value is None else self.data


def for_a_model(read: ReadOptions) -> ReadOptions:
    """Where a command takes a model and then data, the flags of reading that are for the model."""
    return ReadOptions(
        absorbing=read.absorbing, normalize=read.normalize, newest_first=read.newest_first
    )


def for_the_data(read: ReadOptions) -> ReadOptions:
    """And those for the data, which are all but the ones that only a model can take."""
    return replace(read, normalize=False, newest_first=False)


def _refuse(given: dict[str, Any], because: str) -> None:
    if given:
        raise SkelchainError(f"--{next(iter(given)).replace('_', '-')} does not apply {because}")


def open_model(
    files: Sequence[str],
    read: ReadOptions,
    fit: FitFlags,
    folds: int | None = None,
    *,
    describes_fit: bool = False,
    client: Any = None,
) -> Opened:
    """The model in a file, or the one fitted to the sequences in files; truncated if asked. With
    `folds`, the fit is cross-validated too. Notices on the fit go to standard error, unless the
    command `describes_fit` in its answer, which it cannot for a truncated model. A command that has
    started its cluster already gives the `client`, in place of the flags for one."""
    if fit.is_sweep:
        raise SkelchainError("a range of orders goes with classify or report; give one order here")
    if len(fit.given(*_SIZE)) > 1 and (fit.lags is not None or not fit.is_automatic):
        raise SkelchainError("give only one of --order, --max-order and --lags")
    reading = read_files(files, read, "sequences" if fit.given(*_SIZE) else "model")
    corpus = None
    loss = None
    if not isinstance(reading.content, Kernel):
        from skelchain.counting.sample import stored

        corpus = reading.content if folds is None else stored(reading.content)
        kernel = fitted(corpus, fit, read, client)
        if reading.may_be_edges and not _is_the_network(kernel, fit):
            warn(_MAY_BE_EDGES)
        if folds is not None:
            _refuse(fit.given("step") | fit.decoding.given(), "with --held-out")
            estimate = partial(fitted, fit=fit, read=read)
            with warnings.catch_warnings(action="ignore", category=SkelchainWarning):  # said once
                loss = sc.held_out_loss(corpus, estimate, folds=folds, distinct=bool(fit.distinct))
    else:
        fitting = fit.given(*_SIZE, *_SELECTION, *_COUNTING, *_CLUSTER)
        kernel = reading.content
        if fit.both_strands and isinstance(kernel, sc.ForbiddenWords):
            del fitting["both_strands"]
            kernel = sc.ForbiddenWords(
                kernel.words, kernel.alphabet, kernel.order, both_strands=True
            )
        needless = "".join(f"leave out --{name.replace('_', '-')}, or " for name in fitting)
        advice = f"{needless}if it is sequence data, give --format NAME"
        _refuse(fitting, f"to a model ({reading.description}); {advice}")
        if folds is not None:
            raise SkelchainError(f"--held-out needs sequences, not a model ({reading.description})")
        if fit.given(*_ZEROS):
            kernel = sc.refit(kernel, alpha=fit.alpha, smoothing=fit.smoothing)
    is_shown = describes_fit and not fit.decoding.given()
    if model_of(kernel).keeps_counts and not is_shown:
        _describe_fit(kernel, fit)
    if fit.decoding.given():
        kernel = sc.truncate(kernel, **fit.decoding.given())
    return Opened(kernel, reading.description, corpus, loss)


def _is_the_network(kernel: Kernel, fit: FitFlags) -> bool:
    """Whether a fit to paths of one step answers as the network with those edges does. It must be
    their plain frequencies, and it must not matter where the paths start and stop."""
    from skelchain.kernels.fitted import fitted_model_of

    model = fitted_model_of(kernel)
    is_plain = fit.given(*_SIZE, *_SELECTION, *_ZEROS, *_COUNTING) == {"order": "1"}
    if model is None or not is_plain or model.dead_ends:
        return False
    return sc.classify(kernel).is_irreducible


def _describe_fit(kernel: Kernel, fit: FitFlags) -> None:
    if fit.is_automatic:
        from skelchain.views.zeros import method_of

        print_notice("chose", method.choice(method_of(kernel)))
    if symbols := model_of(kernel).closing_symbols:
        print_notice("warning", verdict.closing_symbols(symbols))


def fitted(corpus: "sc.Corpus", fit: FitFlags, read: ReadOptions, client: Any = None) -> Kernel:
    if not fit.given(*_SIZE):
        forced = "--format" if read.format and not read.columns else "--whole" if read.whole else ""
        otherwise = f"leave out {forced}" if forced else "give --format NAME"
        raise SkelchainError(
            f"{corpus.description}: this is sequence data; give --order M or --max-order D to fit "
            f"it, or --order auto to let the data choose; if it is a model, {otherwise}"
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
    with cluster(fit.scheduler, fit.workers) as own_client:
        options = fit.given("max_order", *_ZEROS, *_SELECTION, *_COUNTING)
        kernel = sc.fit(
            corpus,
            order,
            alphabet=read.alphabet,
            absorbing=read.absorbing,
            scheduler=client or own_client,
            **options,
        )
    from skelchain.estimators.model import with_data

    return with_data(kernel, corpus)


def open_sweep(
    files: Sequence[str], read: ReadOptions, fit: FitFlags
) -> "tuple[list[sc.SweepRow], sc.Corpus]":
    """The rows for a range of orders, and the sequences that they come from."""
    others = fit.given("max_order", "lags", *_SELECTION, *_ZEROS)
    _refuse(others | fit.decoding.given(), "to a range of orders")
    orders = fit.orders()
    reading = read_files(files, read, "sequences")
    if isinstance(reading.content, Kernel):
        raise SkelchainError(f"--order does not apply to a model ({reading.description})")
    if reading.may_be_edges:
        warn(_MAY_BE_EDGES)
    with cluster(fit.scheduler, fit.workers) as client:
        counting = fit.given(*_COUNTING)
        rows = sc.sweep(
            reading.content,
            orders,
            alphabet=read.alphabet,
            absorbing=read.absorbing,
            scheduler=client,
            **counting,
        )
    return rows, reading.content


@contextmanager
def cluster(address: str | None, workers: int | None) -> Iterator[Any]:
    """The Dask client that --scheduler or --workers asks for, or None if neither is given."""
    if address is None and workers is None:
        yield None
        return
    if address is not None and workers is not None:
        raise SkelchainError(
            "give --scheduler to join a cluster or --workers to start one, not both"
        )
    import logging

    from skelchain.runtime.parallel import import_dask

    import_dask()
    from distributed import Client

    if address is None:
        client = Client(
            n_workers=checked_integer("--workers", workers, 1),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
    else:
        try:
            client = Client(address, timeout=10)
        except (OSError, ValueError) as error:
            raise SkelchainError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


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


@dataclass(frozen=True)
class HistoryFlags:
    start: Annotated[
        Sequence[str],
        Flag(
            "--start",
            "WORD",
            'A history to start from: 0110, or "the cat". Several are equally likely.',
            repeats=True,
        ),
    ] = ()
    after: Annotated[
        Sequence[str],
        Flag("--after", "WORD", "Start wherever this word has just come.", repeats=True),
    ] = ()

    def __post_init__(self) -> None:
        if self.start and self.after:
            raise SkelchainError("give --start or --after, not both")

    def words(self, kernel: Kernel) -> "Sequence[Word] | sc.After":
        words = [parse_word(kernel, given) for given in self.start or self.after]
        return sc.After(*words) if self.after else words


def class_index(kernel: Kernel, index: int) -> int:
    count = len(sc.classify(kernel).recurrent_classes)
    if not 0 <= index < count:
        raise SkelchainError(f"--class must be from 0 to {count - 1}, not {index}")
    return index


def check_folds(opened: Opened, folds: int | None) -> None:
    if folds is not None:
        checked_integer("--held-out", folds, 2)
        if opened.data is None or not model_of(opened.kernel).keeps_counts:
            raise SkelchainError(
                f"--held-out needs a context tree fitted to sequences ({opened.description})"
            )


def warn_of_copies(kernel: Kernel) -> None:
    """A plain fit claims nothing, so it looks for copies only where its zeros are to be shown."""
    from skelchain.estimators.fit import look_for_copies
    from skelchain.estimators.model import recipe_of
    from skelchain.kernels.fitted import fitted_model_of

    model = fitted_model_of(kernel)
    if model is None or model.is_pruned or model.significant is not None:
        return
    recipe = recipe_of(model)
    if recipe is not None and recipe.data is not None and not recipe.counting.distinct:
        look_for_copies(model.symbol_counts.weights.sum(), recipe.data, recipe.counting)


def conversion(read: ReadOptions) -> str | None:
    """The outcome that the value in the data belongs to: the first that is not a null one."""
    outcomes = read.outcomes or read.absorbing
    return next((name for name in outcomes if not is_null_outcome(name)), None)
