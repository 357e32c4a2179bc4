"""The reduced first-order chain, for other libraries to work on.

It is the chain of `chain_of`, written out as a SciPy matrix with a word for each row. Symbols that
lead to the same state are added into one entry. States that no history is in are left out, since
they have no law and would pass for classes of their own.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from skelchain.automata.automaton import Automaton
from skelchain.kernels.model import Kernel, model_of
from skelchain.long_run.chain import chain_of
from skelchain.runtime.objects import LazySequence
from skelchain.trees.alphabet import Alphabet, Word
from skelchain.trees.arrays import Integers, owners


class ReducedChain(NamedTuple):
    """What `reduced_chain` returns.

    Attributes
    ----------
    matrix : scipy.sparse.csr_matrix
        The transition matrix.
    states : sequence of tuple
        The word that labels each of its rows.

    Examples
    --------
    >>> import skelchain as sc
    >>> sc.reduced_chain(sc.ForbiddenWords(["101"], alphabet="01")).states
    [(), ('1',), ('1', '0')]
    """

    matrix: Any
    states: Sequence[Word]


def reduced_chain(kernel: Kernel) -> ReducedChain:
    """The first-order chain that a history's longest suffix among some states follows.

    It has the recurrent classes, periods and absorption probabilities of the chain on A^m, and its
    stationary laws are those of A^m added up by state.

    Parameters
    ----------
    kernel : Kernel
        The states are the prefixes of its contexts, or all the histories of a table.

    Returns
    -------
    ReducedChain
        The matrix and its states.

    Examples
    --------
    >>> import skelchain as sc
    >>> matrix, states = reduced_chain(sc.ForbiddenWords(["11"], alphabet="01", order=1000))
    >>> states, matrix.toarray().tolist()
    ([(), ('1',)], [[0.5, 0.5], [1.0, 0.0]])
    """
    from scipy.sparse import csr_matrix

    model = model_of(kernel)
    model_chain = chain_of(model)
    automaton = model_chain.automaton
    rows, target = model_chain.chain.transitions()
    matrix = csr_matrix((rows.weight, (owners(rows.ptr), target)), (automaton.num_states,) * 2)
    states = automaton.occupied_states()
    if len(states) < automaton.num_states:
        matrix = matrix[states][:, states]
    label = partial(_label, model.alphabet, automaton, states)
    return ReducedChain(matrix, LazySequence(len(states), label))


def _label(alphabet: Alphabet, automaton: Automaton, states: Integers, index: int) -> Word:
    return alphabet.decode(automaton.words(states[index : index + 1]).codes)
