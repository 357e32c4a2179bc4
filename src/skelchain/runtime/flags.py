"""How an option is typed on the command line, said beside the option itself.

A parameter of a command, or a field of a group of options, is annotated with a `Flag`, and the
command's parser, its help and the shell's completion all read that.
"""

from collections.abc import Callable
from typing import NamedTuple


class Flag(NamedTuple):
    """A flag, such as ``Flag("--length -n", "N", "Symbols in each path.", int)``.

    Attributes
    ----------
    names
        Its spellings, with spaces between them. For a switch, one that begins with "--no-" turns
        it off.
    value
        What the help calls its value, where "a|b" offers choices. A switch has none.
    parse
        From the text to the value. It raises `ValueError` for text that is none.
    repeats
        Whether it can be given several times, which makes a list.
    """

    names: str
    value: str
    help: str
    parse: Callable[[str], object] = str
    repeats: bool = False
