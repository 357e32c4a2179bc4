"""What the pictures show, against the chain itself."""

import numpy as np
import pytest
from random_kernels import COPY, FLIP, KINDS, kernels
from reference import Full

import skelchain as sc
from skelchain.kernels.model import model_of
from skelchain.views import diagram, outline
from skelchain.views.outline import Role


def leaves(tree):
    return [branch for branch in tree.root.walk() if not branch.children]


def ruled(kernel, rule):
    """The symbols that the text of a rule allows."""
    verb, *symbols = rule.split() or ["never"]
    return tuple(s for s in kernel.alphabet if (s in symbols) == (verb == "only"))


@pytest.mark.parametrize("kind", KINDS)
def test_both_trees_mark_the_skeleton_of_definition_1(kind):
    for kernel in kernels(kind, 10, "outline"):
        expected = Full(kernel).skeleton
        for tree in outline.of_skeleton(sc.skeleton(kernel), 999), outline.of_contexts(kernel, 999):
            marked = [branch for branch in tree.root.walk() if branch.role is Role.CONTEXT]
            found = {
                model_of(kernel).alphabet.decode(b.context): ruled(kernel, b.rule) for b in marked
            }
            assert not tree.note
            assert found.items() <= expected.items()
            assert found == expected or any(branch.is_rest for branch in marked)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("engine", ["shared edges", "dense and shortcuts"], indirect=True)
def test_the_automaton_follows_the_chain(kind, engine):
    for kernel in kernels(kind, 4, engine):
        drawn, result = diagram.of_kernel(kernel, 999, 9999, 99), sc.classify(kernel)
        joiner = "" if model_of(kernel).alphabet.is_characters else " "
        at = {state.word: index for index, state in enumerate(drawn.states)}

        def state_of(history, at=at, joiner=joiner):
            suffixes = (joiner.join(history[i:]) or "∅" for i in range(len(history) + 1))
            return next(at[suffix] for suffix in suffixes if suffix in at)

        steps = {(x, (*x[1:], a)) for x in Full(kernel).states for a in kernel.law(x)}
        assert set(drawn.edges) == {(state_of(x), state_of(y)) for x, y in steps}
        for number, group in enumerate(result.recurrent_classes):
            for phase, histories in enumerate(group.cyclic_classes):
                states = (drawn.states[state_of(history)] for history in histories)
                assert {(state.group, state.phase) for state in states} == {(number, phase)}


def test_a_cut_tree_still_reaches_the_shortest_prohibition():
    rng = np.random.default_rng(0)
    words = ["".join(rng.choice(list("ACG"), 9)) for _ in range(400)]
    tree = outline.of_skeleton(sc.skeleton(sc.ForbiddenWords([*words, "TTGTA"], "ACGT")), 16)
    assert len(leaves(tree)) <= 16 and "left out" in tree.note
    assert [(b.context.tolist(), b.rule) for b in leaves(tree) if b.rule] == [
        ([3, 3, 2, 3], "never A")
    ]


def test_long_runs_and_large_alphabets_take_one_branch():
    deep = outline.of_skeleton(sc.skeleton(sc.ForbiddenWords(["0" * 1000], "01")), 8)
    wide = outline.of_skeleton(sc.skeleton(sc.ForbiddenWords([(7, 9)], range(5000))), 8)
    assert [(b.label, b.rule) for b in leaves(deep) + leaves(wide)] == [
        ("0000…0000 (999 symbols)", "only 1"),
        ("other", ""),
        ("7", "never 9"),
        ("4,999 others", ""),
    ]


def test_an_mtd_model_is_outlined_without_being_expanded():
    kernel = sc.MTD({31: (0.5, FLIP), 60: (0.5, COPY)}, "01")
    assert [len(leaf.context) for leaf in leaves(outline.of_contexts(kernel, 16))] == [4] * 16


def test_a_cut_automaton_shows_several_classes_and_counts_the_rest():
    drawn = diagram.of_kernel(sc.Table(np.eye(50)), 6, 99, 9)
    assert [state.group for state in drawn.states] == list(range(6))
    assert "44 states left out" in drawn.note
