"""What a higher-order Markov chain does in the long run, computed from its skeleton."""

# A public name is imported when it is first used, so that a command loads only what it needs. The
# names and their modules stand in __init__.pyi, where type checkers and editors see them too.

import ast as _ast
from importlib import import_module as _import_module

from skelchain import runtime as _runtime

__version__ = "0.3.0"

_MODULE_OF = {
    alias.name: statement.module
    for statement in _ast.parse(__spec__.loader.get_data(f"{__path__[0]}/__init__.pyi")).body
    if isinstance(statement, _ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _MODULE_OF[name] == __name__:
        return _import_module(f"{__name__}.{name}")
    value = globals()[name] = getattr(_import_module(_MODULE_OF[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]


def _render(value: object) -> str | None:
    from skelchain.views.web.notebook import render

    return render(value)


_runtime.renderers.append(_render)
