# The public names. Type checkers read this file, and so does __init__.py, to import each on demand.

from skelchain import plot
from skelchain.counting.corpus import Corpus
from skelchain.estimators.comparison import compare
from skelchain.estimators.comparison_result import Comparison, Difference, MissingWord
from skelchain.estimators.evidence import Evidence, Finding, Zero, evidence
from skelchain.estimators.fit import fit
from skelchain.estimators.held_out import held_out_loss
from skelchain.estimators.intervals import Interval, interval
from skelchain.estimators.likelihood import (
    ForbiddenStep,
    LogLikelihood,
    SequenceScore,
    log_likelihood,
)
from skelchain.estimators.refit import refit
from skelchain.estimators.replication import BreakRate
from skelchain.estimators.sweep import SweepRow, sweep
from skelchain.formats.api import load, read_sequences, save
from skelchain.formats.groups import read_groups
from skelchain.kernels.black_box import from_function
from skelchain.kernels.context_tree import ContextTree
from skelchain.kernels.fitted import FittedTree, ProbableTree
from skelchain.kernels.forbidden import ForbiddenWords
from skelchain.kernels.model import Kernel
from skelchain.kernels.table import Table
from skelchain.kernels.truncation import truncate
from skelchain.long_run.absorption import Absorption, absorption
from skelchain.long_run.capacity import capacity, count_words, max_entropy_kernel
from skelchain.long_run.continuations import Continuation, continuations
from skelchain.long_run.forecast import Forecast, forecast
from skelchain.long_run.reach import Attribution, Reach, StartRow, reach
from skelchain.long_run.reduced import ReducedChain, reduced_chain
from skelchain.long_run.reward import reward
from skelchain.long_run.simulation import simulate
from skelchain.long_run.start import After
from skelchain.long_run.stationary import StationaryLaw, stationary
from skelchain.mtd.fit import FittedMTD, fit_mtd
from skelchain.mtd.kernel import MTD
from skelchain.runtime.errors import LimitError, SkelchainError, SkelchainWarning
from skelchain.runtime.limits import limits
from skelchain.structure.classes import (
    CommunicatingClass,
    HistorySet,
    RecurrentClass,
    TransientClass,
)
from skelchain.structure.classification import Classification, classify
from skelchain.structure.explain import (
    ClassExplanation,
    Cycle,
    HistoryExplanation,
    Prohibition,
    VerdictExplanation,
    explain,
)
from skelchain.structure.skeleton import Skeleton, skeleton
from skelchain.views.columns import to_columns

__version__: str

__all__ = [
    "MTD",
    "Absorption",
    "After",
    "Attribution",
    "BreakRate",
    "ClassExplanation",
    "Classification",
    "CommunicatingClass",
    "Comparison",
    "ContextTree",
    "Continuation",
    "Corpus",
    "Cycle",
    "Difference",
    "Evidence",
    "Finding",
    "FittedMTD",
    "FittedTree",
    "ForbiddenStep",
    "ForbiddenWords",
    "Forecast",
    "HistoryExplanation",
    "HistorySet",
    "Interval",
    "Kernel",
    "LimitError",
    "LogLikelihood",
    "MissingWord",
    "ProbableTree",
    "Prohibition",
    "Reach",
    "RecurrentClass",
    "ReducedChain",
    "SequenceScore",
    "SkelchainError",
    "SkelchainWarning",
    "Skeleton",
    "StartRow",
    "StationaryLaw",
    "SweepRow",
    "Table",
    "TransientClass",
    "VerdictExplanation",
    "Zero",
    "absorption",
    "capacity",
    "classify",
    "compare",
    "continuations",
    "count_words",
    "evidence",
    "explain",
    "fit",
    "fit_mtd",
    "forecast",
    "from_function",
    "held_out_loss",
    "interval",
    "limits",
    "load",
    "log_likelihood",
    "max_entropy_kernel",
    "plot",
    "reach",
    "read_groups",
    "read_sequences",
    "reduced_chain",
    "refit",
    "reward",
    "save",
    "simulate",
    "skeleton",
    "stationary",
    "sweep",
    "to_columns",
    "truncate",
]
