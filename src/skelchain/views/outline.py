"""As much of a skeleton or a context tree as fits in a picture, ready for any back end.

The tree is complete: a node with one child has all. It is opened from the root, first along the
way to the shortest prohibitions and then level by level, until the leaves would be too many.
"""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from functools import singledispatch
from itertools import count

import numpy as np

from skelchain.kernels.context_tree import ContextTree, as_tree_laws
from skelchain.kernels.forbidden import ForbiddenWords
from skelchain.kernels.model import Kernel, model_of
from skelchain.runtime.numbers import counted
from skelchain.runtime.objects import record_of
from skelchain.structure.skeleton import Skeleton, skeleton
from skelchain.trees.arrays import AnyArray, Codes
from skelchain.trees.law_tree import missing_child
from skelchain.trees.trie import Trie
from skelchain.views.labels import Labels

# A longer run of nodes that change nothing is drawn as one step.
_LONGEST_RUN = 8
_MOST_LEVELS = 16
# The tree is opened toward so many of the shortest prohibitions.
_MOST_GOALS = 32
_RUN_LABEL_WIDTH = 9
# So few unlisted children are named one by one, and not as a rest.
_FEW_UNLISTED = 3
# The children of the root take at most 1/2 of the leaves, and those of another node 1/6.
_ROOT_PART = 2
_INNER_PART = 6
# Beside the children shown stand the omitted ones and the rest.
_EXTRA_LEAVES = 2


class Role(Enum):
    ABOVE = "an inner node of the skeleton"
    CONTEXT = "a context of the skeleton"
    BELOW = "a longer context, which changes no zero"
    OMITTED = "siblings that are left out"


@dataclass(eq=False)
class Branch:
    """`label` is what the branch puts before its parent's context. If it `is_rest`, it stands for
    all that its siblings leave, and `context` is one of those. `rule` is empty unless the branch
    prohibits something, and it `is_cut` if it has children that are left out."""

    label: str
    context: Codes
    role: Role
    rule: str = ""
    is_rest: bool = False
    is_cut: bool = False
    children: list["Branch"] = field(default_factory=list)

    def walk(self) -> Iterator["Branch"]:
        """This branch and all below it, parents first."""
        stack = [self]
        while stack:
            branch = stack.pop()
            yield branch
            stack += reversed(branch.children)


@dataclass(frozen=True)
class Outline:
    title: str
    root: Branch

    @property
    def note(self) -> str:
        """What is left out, or nothing."""
        branches = list(self.root.walk())
        if not any(branch.is_cut for branch in branches):
            return ""
        ends = sum(not branch.children and not branch.is_cut for branch in branches)
        return (
            f"Too large to show whole: the branches marked … are left out, and "
            f"{counted(ends, 'leaf is', 'leaves are')} shown. The shortest prohibitions come first."
        )


def of_skeleton(found: Skeleton, most: int) -> Outline:
    """At most `most` leaves of the skeleton."""
    supports = record_of(found).supports
    n = len(record_of(found).alphabet)
    shape: _Shape
    if supports.prefers_contexts:
        shape = _Complete(n, lambda context: supports.context_length(context) > len(context))
    else:
        shape = _Sparse(n, supports.tree.trie, supports.tree.support)
    title = f"Skeleton of order {found.order:,} with {counted(found.size, 'context')}"
    return Outline(title, _Grower(found, shape, most).grow())


def of_contexts(kernel: Kernel, most: int) -> Outline:
    """At most `most` leaves of the tree of the kernel's own contexts."""
    grower = _Grower(skeleton(kernel), _shape_of(kernel), most)
    depth = max(model_of(kernel).laws.depth, 1)
    return Outline(f"Context tree of depth {depth:,}", grower.grow())


class _Shape(ABC):
    """The nodes of a suffix tree, named by their contexts."""

    @abstractmethod
    def listed(self, context: Codes) -> AnyArray:
        """The older symbols that lead to a stored child. The other children are leaves."""

    def run(self, context: Codes) -> Codes:
        """The first node below the only stored child of `context` where anything happens."""
        return np.append(self.listed(context), context)

    @abstractmethod
    def spare(self, context: Codes) -> int:
        """An older symbol that is not listed."""


@dataclass
class _Complete(_Shape):
    n: int
    is_inner: Callable[[AnyArray], bool]

    def listed(self, context: Codes) -> Codes:
        return np.arange(self.n * self.is_inner(context), dtype=np.int32)

    def spare(self, context: Codes) -> int:
        return 0


@dataclass
class _Sparse(_Shape):
    """Nodes of equal `value` say the same about the histories that end in them."""

    n: int
    trie: Trie
    value: Codes

    def listed(self, context: Codes) -> Codes:
        trie = self.trie
        node = trie.node_of(context)
        stop = trie.first[node + 1] if trie.depth[node] == len(context) else 0
        return trie.symbol[trie.first[node] : stop]

    def run(self, context: Codes) -> Codes:
        first = self.trie.first.item
        value = self.value.item
        top = self.trie.node_of(context)
        node = first(top)
        while first(node + 1) - first(node) == 1 and value(node) == value(top):
            node = first(node)
        return self.trie.word(node)

    def spare(self, context: Codes) -> int:
        return missing_child(self.trie, self.trie.node_of(context))


@singledispatch
def _shape_of(kernel: Kernel) -> _Shape:
    """By default every word as long as the laws are deep is a context."""
    laws = model_of(kernel).laws
    return _Complete(laws.n, lambda context: len(context) < laws.depth)


@_shape_of.register
def _(kernel: ContextTree | ForbiddenWords) -> _Shape:
    tree = as_tree_laws(model_of(kernel).laws).weights
    return _Sparse(tree.n, tree.trie, tree.owner)


class _Grower:
    """Opens the branches of a shape, best first, while the leaves are at most `most`."""

    def __init__(self, found: Skeleton, shape: _Shape, most: int) -> None:
        model = record_of(found)
        self.supports = model.supports
        self.n = len(model.alphabet)
        self.labels = Labels(model.alphabet)
        self.shape = shape
        self.most = most
        self.goals = self._shortest_prohibitions()

    def grow(self) -> Branch:
        root = Branch("∅", np.zeros(0, np.int32), Role.ABOVE)
        # By rank, then by level, then by a ticket that keeps branches from being compared.
        queue = [(0, 0, 0, root)]
        ticket = count(1)
        leaves = 1
        while queue:
            _, level, _, branch = heapq.heappop(queue)
            if leaves == self.most or level == _MOST_LEVELS:
                continue
            children = self._children(branch.context)
            if leaves + len(children) - 1 > self.most:
                continue
            branch.children = children
            branch.is_cut = False
            leaves += len(children) - 1
            for child in children:
                if child.is_cut and child.role is not Role.OMITTED:
                    rank = self._rank(child) if child.role is Role.ABOVE else _MOST_GOALS + 1
                    heapq.heappush(queue, (rank, level + 1, next(ticket), child))
        return root

    def _shortest_prohibitions(self) -> list[Codes]:
        if self.supports.prefers_contexts:
            return []
        tree = self.supports.tree
        return [tree.trie.word(node) for node in np.flatnonzero(tree.is_strict)[:_MOST_GOALS]]

    def _rank(self, branch: Branch) -> int:
        leads = (_ends_in(goal, branch.context) for goal in self.goals)
        return next((rank for rank, found in enumerate(leads) if found), _MOST_GOALS)

    def _children(self, context: Codes) -> list[Branch]:
        listed = self.shape.listed(context)
        if len(listed) == 1:
            end = self.shape.run(context)
            if len(end) > len(context) + _LONGEST_RUN:
                return self._long_run(context, end)
        if self.n - len(listed) <= _FEW_UNLISTED:
            listed = np.arange(self.n, dtype=np.int32)
        shown = self._chosen(listed, context)
        children = [
            self._branch(self.labels.codes(code), np.append(code, context))
            for code in shown[:, None]
        ]
        if omitted := len(listed) - len(shown):
            children.append(Branch(f"{omitted:,} more", context, Role.OMITTED, is_cut=True))
        if rest := self.n - len(listed):
            children.append(self._rest(context, f"{rest:,} others" if len(listed) else "any"))
        return children

    def _long_run(self, context: Codes, end: Codes) -> list[Branch]:
        """One branch for the whole way from `context` to `end`, and one for all else."""
        step = end[: len(end) - len(context)]
        label = f"{self.labels.codes(step, _RUN_LABEL_WIDTH)} ({len(step):,} symbols)"
        children = [self._branch(label, end)]
        if self.n > 1:
            children.append(self._rest(context, "other"))
        return children

    def _chosen(self, listed: Codes, context: Codes) -> Codes:
        """As many of the listed symbols as fit, with those that lead to a goal first."""
        depth = len(context)
        room = self.most // (_INNER_PART if depth else _ROOT_PART)
        most = max(room - _EXTRA_LEAVES, 2)
        if len(listed) <= most + _EXTRA_LEAVES:
            return listed
        below = [goal for goal in self.goals if len(goal) > depth and _ends_in(goal, context)]
        is_wanted = np.isin(listed, [goal[-depth - 1] for goal in below])
        return listed[np.sort(np.argsort(~is_wanted, kind="stable")[:most])]

    def _rest(self, context: Codes, label: str) -> Branch:
        branch = self._branch(label, np.insert(context, 0, self.shape.spare(context)))
        branch.is_rest = True
        return branch

    def _branch(self, label: str, context: Codes) -> Branch:
        needed = self.supports.context_length(context)
        is_cut = len(self.shape.listed(context)) > 0
        if needed > len(context):
            return Branch(label, context, Role.ABOVE, is_cut=is_cut)
        role = Role.CONTEXT if needed == len(context) else Role.BELOW
        return Branch(label, context, role, self._rule(context), is_cut=is_cut)

    def _rule(self, context: Codes) -> str:
        listed, inverted = self.supports.allowed_after(context)
        if not len(listed):
            return ""
        return f"{'never' if inverted else 'only'} {self.labels.symbols(listed)}"


def _ends_in(word: Codes, suffix: Codes) -> bool:
    return len(word) >= len(suffix) and np.array_equal(word[len(word) - len(suffix) :], suffix)
