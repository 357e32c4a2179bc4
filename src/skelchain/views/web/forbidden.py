"""The forbidden words of the report. Those of a fitted kernel are ranked by their evidence."""

from collections.abc import Sequence

from skelchain.estimators.evidence import Evidence, Zero
from skelchain.estimators.significance import USUAL_LEVEL
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.limits import require
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import record_of
from skelchain.structure.skeleton import skeleton
from skelchain.trees.alphabet import Word
from skelchain.views import zero_text
from skelchain.views.labels import Labels
from skelchain.views.web import parts
from skelchain.views.web.markup import Html, details, facts, fragment, note, table, tag

_NUM_LEADING = 4


def word_of(zero: Zero) -> Word:
    return (*zero.context, zero.symbol)


def leading(found: Evidence) -> list[Zero]:
    """The few best supported zeros, as far as they are significant."""
    return [zero for zero in found.strongest[:_NUM_LEADING] if zero.p_value <= USUAL_LEVEL]


def cards(zeros: Sequence[Zero], labels: Labels) -> Html:
    """A card for each word, for the head of the page."""
    if not zeros:
        return Html()
    pairs = [
        (f"expected {zero_text.expected(zero.expected)} times", parts.word(labels, word_of(zero)))
        for zero in zeros
    ]
    return fragment(tag("p", "The best supported forbidden words, none ever seen:"), facts(pairs))


def ranked(found: Evidence, labels: Labels, most: int) -> Html:
    """The `most` best supported words of a fitted kernel, and if there are more, the worst."""
    total = len(found.zeros)
    if not total:
        return tag("p", "The fit forbids no word.")

    def listing(zeros: Sequence[Zero]) -> Html:
        rows = [
            [parts.word(labels, word_of(zero)), *parts.support(found, zero)]
            for zero in zeros[:most]
        ]
        return table(["word", *parts.EVIDENCE_HEADER], rows, total, ["word", "evidence"])

    opening = (
        f"The fit forbids {counted(total, 'word')}: the last symbol of each never follows the "
        "rest of it. The best supported come first."
    )
    if not leading(found):
        opening += " None is significant: data of this size could lack any of them by chance."
    meaning = (
        "Expected is how often the word should have come, going by its context less the oldest "
        "symbol, and times seen counts that whole context. With 95% confidence, the chance of the "
        "last symbol there is below the upper bound. A word is significant if its adjusted p is "
        f"at most {USUAL_LEVEL:g}, and else thin if its context was seen fewer than "
        f"{found.min_count} times."
    )
    weakest = details("The worst supported words", listing(found.zeros)) if total > most else ""
    return fragment(
        tag("p", opening), listing(found.strongest), note(meaning), note(zero_text.MEANING), weakest
    )


def minimal(kernel: Kernel, most: int) -> Html:
    """The first minimal forbidden words of a kernel that has no counts."""
    alphabet = model_of(kernel).alphabet
    supports = record_of(skeleton(kernel)).supports
    if not supports.prefers_contexts:
        require("work", len(supports.tree.trie) * len(alphabet), "finding the forbidden words")
    words = supports.forbidden_words
    if not len(words):
        return tag("p", "No word is forbidden: every transition is allowed.")
    labels = Labels(alphabet)
    shown = [alphabet.decode(words[index]) for index in range(min(len(words), most))]
    rows = [[parts.word(labels, word), parts.number(len(word))] for word in shown]
    opening = (
        f"The chain has {counted(len(words), 'minimal forbidden word')}: the last symbol of each "
        "never follows the rest of it."
    )
    return fragment(tag("p", opening), table(["word", "length"], rows, len(words), ["word"]))
