"""The interface between a tree of counts and a kernel.

An estimator takes two steps. From the sample it says how much of the tree it needs, so that no more
is grown. From that tree it then makes a model. Counting, smoothing, the test of zeros and absorbing
symbols are the same for all estimators, and are left to `fit`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from skelchain.counting.count_tree import CountTree
from skelchain.counting.extent import TreeExtent
from skelchain.counting.sample import Sample
from skelchain.kernels.fitted import FittedModel, Smoothing


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `fit` that estimators read. None means that one was not given.

    `depth` is `order` or `max_order`.
    """

    depth: int
    min_count: float | None = None
    penalty: float | None = None
    cutoff: float | None = None
    beta: float | None = None
    num_trees: int | None = None
    alpha: float | None = None
    smoothing: Smoothing | None = None
    widens: bool = False  # whether an automatic tree takes in weak contexts that help to predict


def _every_context(sample: Sample, settings: Settings) -> TreeExtent:
    """Grow all the contexts that were followed `min_count` times."""
    return TreeExtent(settings.min_count or 0.0)


@dataclass(frozen=True)
class Estimator:
    """A way from counts to laws. To add one, write a file like `auto.py` and name it in `fit.py`.

    Attributes
    ----------
    estimate
        The model for a tree of counts. `frequencies.frequency_model` makes one from the nodes to
        keep, and `smoothing.with_estimated_laws` can then give it other laws.
    extent
        How much of the tree `estimate` needs.
    grows_every_zero
        Whether `extent` reaches every zero worth testing. If not, `alpha` grows a second tree.
    skips_rare
        Whether `extent` splits no rare context, and `estimate` reads no complete counts. A long
        text is then counted deep only where it is frequent.
    """

    estimate: Callable[[CountTree, Settings], FittedModel]
    extent: Callable[[Sample, Settings], TreeExtent] = _every_context
    grows_every_zero: bool = False
    skips_rare: bool = False
