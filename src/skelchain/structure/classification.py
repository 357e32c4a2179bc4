"""Recurrent classes, periods and irreducibility, as for the first-order chain on A^m.

A chain of order m is a first-order chain whose states are its *histories*, the words of m symbols.
A recurrent class is a set of histories that all lead to one another and to no other, and the
remaining histories are transient. The chain is irreducible if one class holds every history.

All of this depends only on which transitions have probability 0. So it is found on the small
automaton of the skeleton, and A^m is never built. This file is the public face of that answer,
which `classes` works out.
"""

from collections.abc import Sequence

from skelchain.kernels.model import Kernel, Laws, Model, model_of, once_per_model
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import Displayed, Face, LazySequence, cached_property
from skelchain.structure.classes import (
    ClassPart,
    Decomposition,
    RecurrentClass,
    TransientClass,
    decomposition_of,
)
from skelchain.trees.alphabet import WordLike, printable, set_off


def classify(kernel: Kernel) -> "Classification":
    """The recurrent classes, periods and transient states of the chain on A^m.

    They are read off the prefix automaton of the skeleton, so the cost is linear in the total
    length of the skeleton's listed contexts and does not depend on m.

    Parameters
    ----------
    kernel : Kernel
        Only its zeros matter.

    Returns
    -------
    Classification
        The verdict, and each class as a lazy set of histories.

    Examples
    --------
    >>> import skelchain as sc
    >>> kernel = sc.ContextTree({"": [0.5, 0.5], "10": [1, 0], "111": [1, 0]}, "01", order=10)
    >>> result = classify(kernel)
    >>> result.recurrent_classes, result.num_transient_states
    ([<RecurrentClass: 251 histories, period 1>], 773)
    >>> result.reason
    'not irreducible: 1 never follows 10'
    """
    return classification_of(model_of(kernel))


@once_per_model
def classification_of(model: Model[Laws]) -> "Classification":
    return Classification(decomposition_of(model))


class Classification(Face[Decomposition], Displayed):
    """What `classify` returns. Sizes are counted when they are first asked for.

    Examples
    --------
    >>> import skelchain as sc
    >>> result = sc.classify(sc.ForbiddenWords(["01", "10"], order=5))
    >>> result.num_recurrent_classes, result.period, result.is_essentially_irreducible
    (2, 1, False)
    """

    @property
    def order(self) -> int:
        """The length m of a history."""
        return self._record.order

    @property
    def is_partial(self) -> bool:
        """Whether this covers only the histories that `from_function` reached from its start."""
        return self._record.is_partial

    @property
    def num_states(self) -> int:
        """The number of histories that are classified: |A|^m, unless `is_partial`."""
        return self._record.num_states

    @property
    def is_irreducible(self) -> bool:
        """Whether every history leads to every other."""
        return self._record.is_irreducible

    @property
    def is_essentially_irreducible(self) -> bool:
        """Whether there is just one recurrent class, so that the stationary law is unique."""
        return self.num_recurrent_classes == 1

    @property
    def period(self) -> int:
        """The least common multiple of the periods of the recurrent classes."""
        return self._record.period

    @property
    def is_aperiodic(self) -> bool:
        """Whether every recurrent class has period 1."""
        return self.period == 1

    @cached_property
    def reason(self) -> str:
        """Why the chain is irreducible or not, in a few words."""
        alphabet = self._record.alphabet
        word = self._record.telling_word
        if word is not None:
            symbol = set_off(printable(alphabet.symbols[word[-1]]))
            if len(word) == 1:
                return f"not irreducible: {symbol} never occurs"
            return f"not irreducible: {symbol} never follows {set_off(alphabet.show(word[:-1]))}"
        if self.is_irreducible:
            return "irreducible: every history leads to every other"
        if self.num_recurrent_classes > 1:
            return f"not irreducible: there are {self._classes_in_words()}"
        history = set_off(alphabet.show(self._record.transient_history()))
        return f"not irreducible: the recurrent class never leads to {history}"

    @property
    def num_recurrent_classes(self) -> int:
        """Known even where the classes are too many to list."""
        return self._record.recurrent.count

    @cached_property
    def recurrent_classes(self) -> Sequence[RecurrentClass]:
        """The closed classes, in the order of their first histories."""
        return LazySequence(len(self._record.recurrent.keys()), self._recurrent_class, keep=True)

    def _recurrent_class(self, position: int) -> RecurrentClass:
        index = self._record.recurrent
        return RecurrentClass(ClassPart(self._record, index, index.keys()[position]))

    @cached_property
    def transient_classes(self) -> Sequence[TransientClass]:
        """The transient classes that hold a cycle, in the order of their first histories."""
        return LazySequence(self._record.transient.count, self._transient_class, keep=True)

    def _transient_class(self, position: int) -> TransientClass:
        return TransientClass(ClassPart(self._record, self._record.transient, position))

    @cached_property
    def num_transient_states(self) -> int:
        """The number of histories outside the recurrent classes."""
        if self._record.is_one_aperiodic_class:
            return 0
        return self.num_states - self._record.recurrent.total_size()

    @property
    def num_acyclic_states(self) -> int:
        """The number of transient histories on no cycle, which the chain visits at most once."""
        if not self.num_transient_states:
            return 0
        return self.num_transient_states - self._record.transient.total_size()

    @property
    def num_dead_ends(self) -> int:
        """How many contexts the data has only at the end of a sequence, transient ones included.
        The fit invents what follows them, which can join classes that the data does not join."""
        return len(self._record.dead_ends or ())

    def class_of(self, history: WordLike) -> RecurrentClass | None:
        """The recurrent class that a history lies in.

        Parameters
        ----------
        history : word
            Only its last m symbols count.

        Returns
        -------
        RecurrentClass or None
            None if the history is transient.

        Examples
        --------
        >>> import skelchain as sc
        >>> result = sc.classify(sc.ForbiddenWords(["01", "10"], order=2))
        >>> result.class_of("11").example, result.class_of("01")
        (('1', '1'), None)
        """
        found = self._record
        codes = found.history_codes(history)
        if found.is_one_aperiodic_class:
            return self.recurrent_classes[0]
        place = found.recurrent.find(codes)
        if place is None:
            return None
        if isinstance(place.key, int):
            return self.recurrent_classes[place.key]
        return RecurrentClass(ClassPart(found, found.recurrent, place.key))

    def reachable_from(self, history: WordLike) -> tuple[int, ...]:
        """The recurrent classes that a history leads to.

        Parameters
        ----------
        history : word
            Only its last m symbols count.

        Returns
        -------
        tuple of int
            Their positions in `recurrent_classes`.

        Examples
        --------
        >>> import skelchain as sc
        >>> sc.classify(sc.ForbiddenWords(["01", "10"], order=2)).reachable_from("01")
        (1,)
        """
        return self._record.reached_from_history(self._record.history_codes(history))

    def _classes_in_words(self) -> str:
        return counted(self.num_recurrent_classes, "recurrent class", "recurrent classes")

    def __repr__(self) -> str:
        part = " of the explored part" if self.is_partial else ""
        classes = self._classes_in_words()
        return f"<Classification{part}: order {self.order:,}, {classes}, period {self.period:,}>"
