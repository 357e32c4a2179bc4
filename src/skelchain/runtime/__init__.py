"""Errors, limits, progress, threads, and what compiled loops share."""

from collections.abc import Callable

# The package puts its notebook view here, so that results can use it without importing the views.
renderers: list[Callable[[object], str | None]] = []
