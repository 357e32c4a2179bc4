"""The report and the notebook displays, read as markup."""

import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
import scipy.sparse
from random_kernels import COPY, FLIP, KINDS, kernels

import skelchain as sc
from skelchain.views.web.report import page


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.ids, self.codes = [], [], [], []
        self.in_code = False
        self.feed(html)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.in_code = tag == "code"
        self.ids += [value for name, value in attributes if name == "id"]

    def handle_data(self, data):
        self.texts.append(data)
        self.codes += [data] * self.in_code
        self.in_code = False


def section(html, anchor):
    return Parsed(html.split(f'id="{anchor}">')[1].split("</section>")[0])


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def test_the_command_reports_on_the_paper(command, paper, paper_file, tmp_path):
    done = command("report", paper_file, "-o", "out.html")
    assert (done.returncode, done.stdout) == (0, "")
    assert [path.name for path in tmp_path.iterdir()] == ["out.html"]
    html = (tmp_path / "out.html").read_text("utf-8")
    parsed = Parsed(html)
    assert {"251", "773", "101", "1111", "It is not irreducible: '1' never follows '10'."} <= set(
        parsed.texts
    )
    assert f"entropy rate {sc.stationary(paper)[0].entropy_rate:.6g} bits" in parsed.text
    assert parsed.tags.count("svg") == 6 and len(set(parsed.ids)) == len(parsed.ids)
    assert "://" not in html and "Not given" not in html


def test_a_sweep_from_a_pipe_reports_on_the_order_that_bic_prefers(command):
    done = command("report", "-", "--order", "1..5", "-o", "-", stdin="aab" * 40 + "\n")
    assert "The rest of this report is on order 2," in done.stdout
    assert "of period 3" in done.stdout and "BIC prefers order 2" in done.stdout


def test_the_input_is_never_replaced(command, tmp_path):
    (tmp_path / "data.txt").write_text("abab\n")
    done = command("report", "data.txt", "--order", "1", "-o", "./data.txt")
    assert done.returncode == 2
    assert (tmp_path / "data.txt").read_text() == "abab\n"


def test_forbidden_words_come_with_their_evidence(no_pictures):
    kernel = sc.fit("abaab" * 10, 1)
    zero = sc.evidence(kernel).zeros[0]
    parsed = Parsed(page(kernel, "name", "source"))
    assert f"bb 19 0.146 {zero.expected:.3g} {zero.p_value:.2g} significant" in parsed.text
    assert "plot extra" in parsed.text
    few = Parsed(page(sc.fit("abaab", 1), "name", "source"))
    assert "bb 1 0.95 0.4 1 thin" in few.text and "None is significant" in few.text


def test_fitted_data_leads_with_the_verdict_and_the_best_supported_words(no_pictures):
    kernel = sc.fit("abcabbcaabc" * 40, 3)
    html = page(kernel, "name", "source")
    assert Parsed(html).ids[:3] == ["verdict", "the-chain", "forbidden-words"]
    words = ["".join((*zero.context, zero.symbol)) for zero in sc.evidence(kernel).strongest]
    assert section(html, "verdict").codes[:4] == words[:4]
    assert "significant" in section(html, "verdict").text
    assert section(html, "forbidden-words").codes == words


def test_journeys_lead_with_outcomes_and_channels(no_pictures):
    journeys = [["ad", "mail", "buy"], ["mail", "buy"], ["ad", "null"], ["ad", "null"]]
    html = page(sc.fit(journeys, 2, ends="absorb"), "name", "source", values={"buy": 90})
    assert Parsed(html).ids[:4] == ["outcomes", "channels", "the-chain", "forecast"]
    assert "buy 0.5" in section(html, "outcomes").text
    channels = section(html, "channels")
    assert "mail 1 0.667 1.33 60.00 ad 0.5 0.333 0.67 30.00" in channels.text
    assert "null" not in channels.codes


def test_ratings_lead_with_the_chance_of_default_over_time(no_pictures):
    matrix = np.array([[0.9, 0.1, 0], [0.2, 0.6, 0.2], [0, 0, 1]])
    html = page(sc.Table(matrix, "ABD"), "name", "source")
    assert Parsed(html).ids[:2] == ["absorption", "the-chain"]
    text = section(html, "absorption").text
    assert "by step 1 by step 2 by step 4 by step 20 ever mean wait" in text
    chances = [np.linalg.matrix_power(matrix, step)[1, 2] for step in (1, 2, 4, 20)]
    assert f"B {' '.join(f'{chance:.3g}' for chance in chances)} 1 15.0" in text


def test_a_first_order_chain_gets_a_forecast(no_pictures):
    html = page(sc.Table([[0.75, 0.25], [0.5, 0.5]], ["dry", "wet"]), "name", "source")
    assert "step dry wet 1 0.75 0.25 2 0.688 0.312" in section(html, "forecast").text
    assert "svg" in section(html, "the-chain").tags


def test_a_low_limit_leaves_the_verdict_standing(no_pictures):
    with sc.limits(items=9):
        html = page(sc.Table([[0.9, 0.1], [0, 1]], "AD"), "name", "source")
    assert "is absorbing" in section(html, "absorption").text
    assert "Not given (chances over time)" in section(html, "absorption").text
    assert "one recurrent class" in section(html, "verdict").text


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_kernel_has_a_report_and_displays(kind, no_pictures):
    for kernel in kernels(kind, 3, "page"):
        refusals = [t for t in Parsed(page(kernel, "", "")).texts if t.startswith("Not given")]
        assert all("plot extra" in text for text in refusals)
        law, start = sc.stationary(kernel)[0], kernel.alphabet[:1] * kernel.order
        results = sc.skeleton(kernel), sc.classify(kernel), law, sc.absorption(kernel, start)
        for value in kernel, *results:
            parsed = Parsed(value._repr_html_())
            assert repr(value)[1:-1] in parsed.texts
            assert value is kernel or {"table", "ul"} & set(parsed.tags)


def test_symbols_stay_plain_text(awkward):
    kernel, texts = awkward
    parsed = Parsed(page(kernel, "<b>.txt", "<script>\x07"))
    assert texts | {"<b>.txt", r"Read <script>\x07."} <= set(parsed.texts)
    assert not {"s", "b"} & set(parsed.tags) and parsed.tags.count("script") == 1
    for value in kernel, sc.skeleton(kernel), sc.evidence(kernel), sc.stationary(kernel)[0]:
        parsed = Parsed(value._repr_html_())
        assert texts & set(parsed.texts) and not {"s", "script"} & set(parsed.tags)


def long_symbols():
    symbols = [f"{'&' * 10**6}{i}" for i in range(5)]
    return sc.fit([[symbols[i] for i in np.random.default_rng(0).integers(5, size=1500)]], 6)


SECTIONS = "verdict", "the-chain", "forbidden-words", "long-run", "input", "skeleton", "contexts"
LARGE = {
    "long symbols": (long_symbols, "…"),
    "many symbols": (lambda: sc.ForbiddenWords([(1, 2)], range(20_000)), "19,999 others"),
    "many classes": (lambda: sc.Table(scipy.sparse.eye(10**5)), "… and 99,980 more."),
    "high order": (lambda: sc.ContextTree({"": [0.5, 0.5]}, "01", 10**5), "(100,000 symbols)"),
    "unexpandable": (
        lambda: sc.MTD({31: (0.5, FLIP), 60: (0.5, COPY)}, "01"),
        "Not given (capacity): expanding the skeleton of the MTD model",
    ),
    "explored": (
        lambda: sc.from_function(lambda h: {h[0]: 1}, "01", 9, start=["0" * 8 + "1"]),
        "The explored part of the chain is irreducible with period 9",
    ),
}


@pytest.mark.parametrize("name", LARGE)
def test_any_report_is_under_2_mb_and_a_refusal_spares_the_rest(name):
    make, expected = LARGE[name]
    html = page(make(), name, "source")
    parsed = Parsed(html)
    assert len(html.encode()) < 2 * 10**6
    assert expected in parsed.text and "svg" in parsed.tags and set(SECTIONS) <= set(parsed.ids)


def test_displaying_starts_no_long_work():
    kernel = sc.ForbiddenWords(["11"], "01", order=100_000)
    kernel._repr_html_()
    assert "_derived" not in vars(kernel)
    text = Parsed(sc.classify(kernel)._repr_html_()).text
    assert "one recurrent class" in text and "Not computed for this display: size" in text


def test_classify_does_not_wait_for_the_views(paper_file):
    line = [sys.executable, "-X", "importtime", "-m", "skelchain", "classify", paper_file]
    imports = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert "skelchain.views.verdict" in imports
    for heavy in "matplotlib", "scipy", "views.web", "views.pictures", "views.outline":
        assert heavy not in imports
