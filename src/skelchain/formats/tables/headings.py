"""What people call the columns of their tables, and what such a name tells.

A name is looked up by its `key`, so that "Case ID", case_id and CaseId are one. The names of the
columns that hold a context may also say which is older, as prev and t-2 do.
"""

import re
from collections.abc import Sequence


def _keys(words: str) -> frozenset[str]:
    return frozenset(words.split())


def _tiers(*tiers: str) -> list[frozenset[str]]:
    endings = ("", "id", "name")
    return [frozenset(word + end for word in tier.split() for end in endings) for tier in tiers]


TOTALS = _keys("total sum rowsum rowtotal grandtotal")
COUNTS = _keys("count counts n freq frequency occurrences")
WEIGHTS = COUNTS | _keys("weight weights")
PROBABILITIES = _keys("probability prob p transitionprobability proportion percent percentage pct")
OUTCOME_VALUES = _keys("totalconversionvalue conversionvalue totalvalue value revenue totalrevenue")

JOURNEYS = _keys("path paths journey route")
PATHS = JOURNEYS | _keys("sequence sequences seq variant dna text sentence")
SYMBOLS = _keys("state states symbol symbols value values x v1 status event")
SUBJECTS = _keys("id case subject name user person patient index unnamed0") | {""}

# A column with one of these names holds words, and with one of the next, single states.
HISTORIES = _keys("context history prefix")
ORIGINS = _keys("from fromto fromstate source state origin current rating")
NEXT_SYMBOLS = _keys("next nextsymbol nextstate to tostate target destination")

REMARKS = _keys("note notes remark remarks comment comments memo")
# The two ends of an edge of a network, in its direction.
EDGES = [
    pair.split()
    for pair in (
        *("source target", "source destination", "src dst", "from to", "i j", "u v"),
        *("node1 node2", "sender receiver", "sender recipient", "sourceid targetid"),
    )
]

# Analytics tools give one of these to every visitor, and a user's id only to those who log in.
VISITORS = _keys("userpseudoid anonymousid clientid deviceid distinctid")
# The columns of an event log, the surest names first.
CASES = _tiers(
    "caseconcept",
    "case trace",
    "session user customer visitor subject patient participant firm obligor issuer",
    "id",
)
ACTIVITIES = _tiers(
    "concept", "activity", "state symbol event eventtype action task status page", "rating"
)
TIMES = _tiers(
    "timetimestamp",
    "timestamp datetime eventtime eventtimestamp",
    "time date ts",
    "t step position period wave visit year",
)

_USUAL_NAMES = frozenset[str]().union(
    *(WEIGHTS, PROBABILITIES, OUTCOME_VALUES, PATHS, SYMBOLS, SUBJECTS, HISTORIES, ORIGINS),
    *(NEXT_SYMBOLS, *CASES, *ACTIVITIES, *TIMES),
    _keys("conversions totalconversions totalnull outcome"),
)
_TIME_STEP = re.compile(r"(?:t|time|step|wave|day|week|month|year|visit|var|v|x|lag)\d+")
_LAG = re.compile(r"(?:lag|prev[a-z]*|[tn] ?-|t_minus)[ _]?(\d{1,6})[)}\]]?$", re.IGNORECASE)
_BEFORE = re.compile(r"(?:^|[ _.])(?:prev(?:ious)?|lag)(?:[ _.]?(?:state|symbol))?$", re.IGNORECASE)
_NOW = re.compile(r"(?:cur|curr|current|from)?[ _.]?(?:state|symbol)?|(?:\w_?)?t", re.IGNORECASE)


def key(name: str) -> str:
    """A column's name without case, spaces or punctuation.

    >>> key("Case ID"), key("time:timestamp")
    ('caseid', 'timetimestamp')
    """
    return re.sub(r"[\W_]+", "", name.casefold())


def is_usual(name: str) -> bool:
    """Whether a column is often called so. A single letter is as likely to be a symbol."""
    return (len(key(name)) > 1 and key(name) in _USUAL_NAMES) or bool(
        _TIME_STEP.fullmatch(key(name))
    )


def is_id(name: str) -> bool:
    return key(name) in SUBJECTS or name.endswith(("ID", "Id", "_id", " id"))


def age(name: str) -> int | None:
    """How many steps back a column is, if its name tells: 0 for state, 1 for prev, 2 for t-2."""
    if lag := _LAG.search(name):
        return int(lag[1])
    return 1 if _BEFORE.search(name) else 0 if name and _NOW.fullmatch(name) else None


def by_age(columns: list[int], names: Sequence[str]) -> list[int] | None:
    """The columns oldest first, if their names tell."""
    column_of_age = {age(names[i]): i for i in columns}
    ages = [found for found in column_of_age if found is not None]
    if len(ages) < len(columns):
        return None
    return [column_of_age[found] for found in sorted(ages, reverse=True)]


def in_order(columns: list[int], names: Sequence[str], newest_first: bool) -> list[int]:
    """The columns of a context in the direction that is stated, whatever theirs is."""
    aged = by_age(columns, names)
    return aged[:: -1 if newest_first else 1] if aged else columns
