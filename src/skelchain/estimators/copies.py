"""Whether long sequences repeat far more often than a chain explains.

Copies of one recording look like many observations, so they make a fit too deep and its zeros too
sure. But short or very regular sequences repeat by themselves. A copy is therefore *unexplained*
only if its sequence is so unlikely that no two of all the sequences should be equal to it.

The fit itself cannot judge that, since it may have learnt the copies by heart. Two others do, and
the likelier counts: the automatic fit to the distinct sequences, and a fit of order 2 to them all.
"""

import warnings
from collections.abc import Callable

import numpy as np

from skelchain.counting.corpus import Corpus
from skelchain.counting.units import Units
from skelchain.estimators.likelihood import chances_of, steps_in
from skelchain.kernels.fitted import FittedModel
from skelchain.runtime.errors import SkelchainWarning, warn
from skelchain.trees.arrays import TINY, Weights, group_sums, owners

# Data of more symbols than this is not looked at, and no fit here gets more than the second.
MOST_SYMBOLS = 10**7
_MOST_TO_FIT = 10**6
_SHORTEST = 6
# The chance of a false notice is below the first, and the copies must be the second of the data.
_LEVEL = 0.01
_LEAST_SHARE = 0.05

Fit = Callable[[Corpus], FittedModel]


def warn_of_copies(units: Units, automatic: Fit, of_order_two: Fit) -> None:
    """The fits take the ends as open."""
    first = np.arange(len(units))
    seen: dict[bytes, int] = {}
    for index in np.flatnonzero(units.lengths >= _SHORTEST).tolist():
        spelled = units.text[units.ptr[index] : units.ptr[index + 1]].tobytes()
        first[index] = seen.setdefault(spelled, index)
    times = group_sums(first, units.copies, len(units))
    extra = np.maximum(times - 1, 0) * (units.lengths >= _SHORTEST)
    enough = _LEAST_SHARE * (units.copies @ units.lengths)
    if extra @ units.lengths < enough:
        return

    is_early = np.cumsum(units.lengths) - units.lengths < _MOST_TO_FIT
    total = float(units.copies.sum())
    for fit, weight in (of_order_two, times), (automatic, np.minimum(times, 1)):
        with warnings.catch_warnings(action="ignore", category=SkelchainWarning):
            model = fit(units.weighted(weight * is_early))
        extra *= _log_chances(model, units) < np.log(_LEVEL / total**2)
        if extra @ units.lengths < enough:
            return
    warn(
        f"{extra.sum():,.0f} of the {total:,.0f} sequences are copies of others that no chain "
        "explains, which makes the fit too deep and its zeros too sure; unless they were "
        "observed separately, count each once with --distinct (in Python, distinct=True)"
    )


def _log_chances(model: FittedModel, units: Units) -> Weights:
    steps = steps_in(model, units.text, 0)
    logs = np.log(np.maximum(chances_of(model, steps), TINY))
    return group_sums(owners(units.ptr)[steps.places], logs, len(units))
