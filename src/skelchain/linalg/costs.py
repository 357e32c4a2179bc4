"""What the methods are expected to cost, in nanoseconds on one ordinary core.

The costs only have to be right within a small factor. They decide which method goes first, and
when one gives way to another; every method's answer passes the same standard. They are counted and
not timed, so a busy machine takes the same route and gives the same digits as an idle one.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from skelchain.runtime import work
from skelchain.runtime.errors import LimitError
from skelchain.runtime.limits import limit

# One call of NumPy or of a loop, with the Python around it.
CALL = 10_000
# One edge in a step of iteration from two starts.
EDGE_STEP = 2
# One edge in a pass of NumPy's over extended floats, as in removal or aggregation.
EDGE_PASS = 100
# One multiplication and addition in a matrix product, and in extended floats.
PRODUCT = 0.1
EXTENDED_PRODUCT = 2
# Elimination is more accurate than iteration, so it is preferred while it costs less than this.
NEGLIGIBLE = 50_000_000

# One step of the limit `work` buys this much, and one of `cells` this many floats of factors.
_PER_WORK = 10
_FLOATS_PER_CELL = 4


def allowed() -> float:
    """The most that one method may cost."""
    return _PER_WORK * limit("work")


def charge(cost: float) -> None:
    """Count what a method took against any loop that solves one system after another."""
    work.charge(cost / _PER_WORK)


def allowed_floats() -> int:
    """The most floats that the factors of a system may hold."""
    return _FLOATS_PER_CELL * limit("cells")


def refusal(name: str) -> LimitError:
    """The error for a system that no method solves within the limit `name`."""
    return LimitError(
        "iteration did not converge or does not apply, and the exact solution needs more than the "
        f"limit of {limit(name):,} on {name}; raise it with sc.limits({name}=N) or --limit {name}=N"
    )


@contextmanager
def within_memory(size: int) -> Iterator[None]:
    """Turn a failed allocation, as under a cap on the process's memory, into a refusal."""
    try:
        yield
    except MemoryError:
        raise LimitError(
            f"solving a chain of {size:,} states needs more memory than this process can have"
        ) from None
