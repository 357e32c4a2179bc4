"""Pictures of a kernel. All but `dot` need Matplotlib, which the `plot` extra installs.

Each draws on `ax`, or on a new figure of a size that suits it, and returns the axes. A model that
is too large is drawn in part, and a note in the picture says what is left out.
"""

# Each picture is imported when it is drawn, once it is known that Matplotlib is there.

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

from skelchain.estimators.comparison_result import Comparison
from skelchain.estimators.sweep import SweepRow
from skelchain.kernels.model import Kernel
from skelchain.long_run.forecast import Forecast
from skelchain.long_run.reach import Reach

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skelchain.views.pictures.canvas import Canvas

__all__ = [
    "automaton",
    "comparison",
    "context_tree",
    "dot",
    "forecast",
    "matrix",
    "skeleton",
    "sweep",
    "wait",
]


def _canvas(ax: "Axes | None") -> "Canvas":
    from skelchain.views.pictures import require_matplotlib

    require_matplotlib()
    from skelchain.views.pictures.canvas import Canvas

    return Canvas(ax)


def context_tree(kernel: Kernel, *, ax: "Axes | None" = None) -> "Axes":
    """The kernel's own contexts, with the skeleton in bold and those that prohibit ringed.

    The root is on the right, so a context reads oldest symbol first from its leaf. The cost is
    that of `sc.skeleton`.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import skelchain as sc
    >>> context_tree(sc.ForbiddenWords(["101"], alphabet="01")).get_title("left")
    'Context tree of depth 2'
    """
    canvas = _canvas(ax)
    from skelchain.views.pictures import trees

    return trees.context_tree(kernel, canvas)


def skeleton(kernel: Kernel, *, ax: "Axes | None" = None) -> "Axes":
    """The skeleton, with what each prohibiting context allows. It costs what `sc.skeleton` does.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import skelchain as sc
    >>> skeleton(sc.ForbiddenWords(["101"], alphabet="01")).get_title("left")
    'Skeleton of order 2 with 3 contexts'
    """
    canvas = _canvas(ax)
    from skelchain.views.pictures import trees

    return trees.skeleton(kernel, canvas)


def matrix(kernel: Kernel, *, ax: "Axes | None" = None) -> "Axes":
    """The skeleton matrix M: which words of length K can follow which.

    Past 256 rows it is drawn for shorter words, and a step is then allowed, forbidden, or decided
    by older symbols. The cost is linear in the size of the skeleton; M is not built.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import skelchain as sc
    >>> matrix(sc.ForbiddenWords(["101"], alphabet="01")).get_title("left")
    'Skeleton matrix with 4 rows'
    """
    canvas = _canvas(ax)
    from skelchain.views.pictures.matrix import matrix

    return matrix(kernel, canvas)


def automaton(kernel: Kernel, *, ax: "Axes | None" = None) -> "Axes":
    """The automaton that `sc.classify` searches, with the class and phase of each state.

    A history is in the longest state that is its suffix. The cost is that of `sc.classify`.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import skelchain as sc
    >>> automaton(sc.ForbiddenWords(["101"], alphabet="01")).get_title("left")
    'Automaton with 3 states'
    """
    canvas = _canvas(ax)
    from skelchain.views.pictures.automaton import automaton

    return automaton(kernel, canvas)


def sweep(rows: Iterable[SweepRow], *, ax: "Axes | None" = None) -> "Axes":
    """BIC and the verdict at each order of `sc.sweep`. The cost is linear in the rows.

    Parameters
    ----------
    rows : iterable of SweepRow
        What `sc.sweep` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import skelchain as sc
    >>> sweep(sc.sweep("aab" * 30, range(1, 5))).get_title("left")
    'BIC prefers order 2'
    """
    canvas = _canvas(ax)
    from skelchain.views.pictures.charts import sweep

    return sweep(rows, canvas)


def forecast(found: Forecast, *, ax: "Axes | None" = None) -> "Axes":
    """The chance of each symbol against the step: the seven likeliest, at up to 500 steps.

    Parameters
    ----------
    found : Forecast
        What `sc.forecast` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import skelchain as sc
    >>> len(forecast(sc.forecast(sc.Table([[0.9, 0.1], [0.5, 0.5]]), 20, [1])).lines)
    2
    """
    canvas = _canvas(ax)
    from skelchain.views.pictures import charts

    return charts.forecast(found, canvas)


def wait(found: Reach, n: int | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The law of a wait, with its mean. In a long wait, each bar is the mean of several steps.

    Parameters
    ----------
    found : Reach
        What `sc.reach` returns.
    n : int, optional
        The longest wait to draw. By default, four standard deviations past the mean.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import skelchain as sc
    >>> wait(sc.reach(sc.Table([[0.5, 0.5], [0.5, 0.5]], "HT"), "HTH")).get_title("left")
    'Wait for HTH'
    """
    canvas = _canvas(ax)
    from skelchain.views.pictures import charts

    return charts.wait(found, n, canvas)


def comparison(found: Comparison, *, ax: "Axes | None" = None) -> "Axes":
    """The 15 steps that differ most clearly, with each group's chance of taking them.

    Parameters
    ----------
    found : Comparison
        What `sc.compare` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import skelchain as sc
    >>> groups = {"x": [list("abbab")] * 9, "y": [list("ababa")] * 9}
    >>> comparison(sc.compare(groups, order=1)).get_title("left")
    'Steps that differ most (p = 0.001)'
    """
    canvas = _canvas(ax)
    from skelchain.views.pictures.comparison import differences

    return differences(found, canvas)


def dot(
    kernel: Kernel, what: Literal["automaton", "skeleton", "context_tree"] = "automaton"
) -> str:
    """The picture called `what` as Graphviz source, with up to 200 states or 500 leaves.

    It costs what the picture does, and needs neither Matplotlib nor Graphviz.

    Parameters
    ----------
    kernel : Kernel
        The chain.
    what : {"automaton", "skeleton", "context_tree"}, default "automaton"
        Which picture.

    Returns
    -------
    str
        The source, in the DOT language.

    Examples
    --------
    >>> import skelchain as sc
    >>> print(dot(sc.ForbiddenWords(["11"], alphabet="01")))
    digraph skelchain {
      ...
      1 -> 0 [label="0"];
    }
    """
    from skelchain.views.diagram import source

    return source(kernel, what)
