"""A comparison as a page that stands alone."""

from functools import partial

from skelchain.estimators.comparison_result import Comparison
from skelchain.runtime.objects import record_of
from skelchain.views import comparison
from skelchain.views.document import not_given
from skelchain.views.pictures import require_matplotlib
from skelchain.views.web.markup import Html, PageStyle, fragment, note, or_refusal, tag
from skelchain.views.web.report import Section, document

_MOST_ROWS = 200


def page(found: Comparison, name: str, source: str) -> str:
    """`source` says how the data was read."""
    style = PageStyle(record_of(found).steps.alphabet, _MOST_ROWS)
    data = comparison.comparison_answer(found, _MOST_ROWS)
    opening = partial(style.html, comparison.statement(data), comparison.cautions(data))
    sections = [Section("Result", opening)]
    if steps := comparison.steps(data, style):
        picture = or_refusal("picture", partial(_picture, found))
        sections.append(Section("Steps", partial(fragment, picture, style.html(steps))))
    if words := comparison.missing_words(data, style):
        sections.append(Section("Missing words", partial(style.html, words)))
    if groups := comparison.groups(data, style):
        sections.append(Section("Groups", partial(style.html, groups, not_given(data["refused"]))))
    read = tag("p", f"Read {source}."), note("Words are written oldest symbol first.")
    return document(name, [*sections, Section("Input", partial(fragment, *read))])


def _picture(found: Comparison) -> Html:
    require_matplotlib()
    from skelchain.views.pictures.comparison import differences
    from skelchain.views.web.svg import inline

    return inline(partial(differences, found), "comparison")
