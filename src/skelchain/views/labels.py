"""What pictures and pages mark things with: short labels for words and laws, and colours.

Labels hold printable characters only. Escaping them is left to whatever writes the markup. The
colours are those of Okabe and Ito, which stay apart under the common kinds of colour blindness.
"""

from collections.abc import Sequence

import numpy as np

from skelchain.kernels.model import Kernel, model_of
from skelchain.trees.alphabet import Alphabet, Symbol, printable, show
from skelchain.trees.arrays import Codes, Indices, Row, Weights

_SYMBOL_WIDTH = 24
_WORD_WIDTH = 60
# How many symbols of a set or a law are named.
_LISTED = 4


def clip(text: str, width: int) -> str:
    """`text`, without its middle if it has more than `width` characters.

    >>> clip("irreducible", 7)
    'irr…ble'
    """
    if len(text) <= width:
        return text
    return f"{text[: (width - 1) // 2]}…{text[-(width // 2) :]}"


def symbol(value: Symbol) -> str:
    """The first clip bounds the work of escaping, and the second its result."""
    return clip(printable(clip(str(value), _SYMBOL_WIDTH)), _SYMBOL_WIDTH)


def row_after(kernel: Kernel, context: Codes) -> Row:
    """The symbols and probabilities after the first history that ends in `context`."""
    history = np.zeros(kernel.order, np.int32)
    history[kernel.order - len(context) :] = context
    return model_of(kernel).laws.row(history)


class Labels:
    """The labels for one alphabet. A word of more than `width` characters loses its middle."""

    def __init__(self, alphabet: Alphabet) -> None:
        self._alphabet = alphabet

    def word(self, word: Sequence[Symbol], width: int = _WORD_WIDTH) -> str:
        ends = word if len(word) <= 2 * width else [*word[:width], *word[-width:]]
        symbols = [clip(str(value), _SYMBOL_WIDTH) for value in ends]
        return clip(show(symbols, self._alphabet.is_characters, None), width)

    def codes(self, codes: Codes, width: int = _WORD_WIDTH) -> str:
        ends = codes if len(codes) <= 2 * width else np.append(codes[:width], codes[-width:])
        return self.word(self._alphabet.decode(ends), width)

    def symbols(self, codes: Codes | range, most: int = _LISTED) -> str:
        """The first few of a set of symbols, and how many more there are."""
        shown = codes if len(codes) <= most + 1 else codes[:most]
        more = f" and {len(codes) - len(shown):,} more" if len(shown) < len(codes) else ""
        return " ".join(map(symbol, self._alphabet.decode(shown))) + more

    def law(self, codes: Indices, weights: Weights) -> str:
        """The likeliest symbols of a row, with their probabilities."""
        top = np.argsort(-weights, kind="stable")[:_LISTED]
        if len(top) == len(codes):  # a whole law reads best in the order of the alphabet
            top = np.sort(top)
        pairs = zip(self._alphabet.decode(codes[top]), weights[top].tolist(), strict=True)
        more = f" and {len(codes) - len(top):,} more" if len(top) < len(codes) else ""
        return ", ".join(f"{symbol(value)}: {chance:.3g}" for value, chance in pairs) + more


INK = "#1f2328"
GREY = "#6e7781"
FAINT = "#b6bdc6"
SKELETON = "#0072b2"
PROHIBITS = "#d55e00"
CLASSES = "#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#0072b2", "#d55e00"
# The yellow is too pale for a line.
LINES = SKELETON, PROHIBITS, *CLASSES[:4], INK


def tint(colour: str, strength: float) -> str:
    """`colour` mixed with white.

    >>> tint("#000000", 0.2)
    '#cccccc'
    """
    channels = (round(255 - strength * (255 - value)) for value in bytes.fromhex(colour[1:]))
    return "#" + bytes(channels).hex()
