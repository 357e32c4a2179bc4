"""The flags that ask for intervals, on every verb that gives figures."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, TypeVar

from skelchain.cli.model import FitFlags, cluster
from skelchain.cli.parser import count, whole
from skelchain.kernels.model import Kernel
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.flags import Flag

if TYPE_CHECKING:
    from skelchain.views.intervals import ErrorBars

T = TypeVar("T")


@dataclass(frozen=True)
class IntervalFlags:
    interval: Annotated[bool, Flag("--interval", "", "Give each figure a 95% interval.")] = False
    level: Annotated[float | None, Flag("--level", "P", "Another level than 0.95.", float)] = None
    draws: Annotated[int | None, Flag("--draws", "N", "Draws (default 200).", count)] = None
    seed: Annotated[int | None, Flag("--seed", "N", "Their seed (default 0).", whole)] = None

    def __post_init__(self) -> None:
        if self._given and not self.interval:
            raise SkelchainError(f"--{next(iter(self._given))} goes with --interval")

    @property
    def _given(self) -> dict[str, float]:
        settings = asdict(self).items()
        return {name: value for name, value in settings if name != "interval" and value is not None}

    @contextmanager
    def bars(self, kernel: Kernel, fitting: FitFlags) -> "Iterator[ErrorBars]":
        from skelchain.estimators.intervals import Plan
        from skelchain.views.intervals import ErrorBars

        with cluster(fitting.scheduler, fitting.workers) as client:
            yield ErrorBars(kernel, Plan(**self._given, scheduler=client))  # type: ignore[arg-type]

    def answer(self, answer_of: Callable[[Kernel], T], kernel: Kernel, fitting: FitFlags) -> T:
        """The answer for `kernel`, with intervals if they were asked for."""
        answer = answer_of(kernel)
        if not self.interval:
            return answer
        with self.bars(kernel, fitting) as bars:
            return bars.added_to(answer, answer_of)
