"""The flags that ask for intervals, on every verb that gives figures."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated

from skelchain.cli.model import FitFlags, Opened, cluster, open_model
from skelchain.cli.parser import count, whole
from skelchain.formats.options import ReadOptions
from skelchain.runtime.errors import SkelchainError
from skelchain.runtime.flags import Flag

if TYPE_CHECKING:
    from skelchain.views.intervals import ErrorBars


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
    def opening(
        self,
        files: Sequence[str],
        read: ReadOptions,
        fitting: FitFlags,
        *,
        describes_fit: bool = False,
    ) -> "Iterator[tuple[Opened, ErrorBars | None]]":
        """The model, and its error bars if they were asked for. One cluster serves both the fit
        and the draws, and lasts as long as the block."""
        if not self.interval:
            yield open_model(files, read, fitting, describes_fit=describes_fit), None
            return
        from skelchain.estimators.intervals import Plan
        from skelchain.views.intervals import ErrorBars

        with cluster(fitting.scheduler, fitting.workers) as client:
            plan = Plan(**self._given, scheduler=client)  # type: ignore[arg-type]
            fitting = replace(fitting, scheduler=None, workers=None)
            opened = open_model(files, read, fitting, describes_fit=describes_fit, client=client)
            yield opened, ErrorBars(opened.kernel, plan)
