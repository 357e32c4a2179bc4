import pytest
from command import answer, run

import skelchain as sc

CALM, WILD = sc.Table([[0.9, 0.1], [0.5, 0.5]], "ab"), sc.Table([[0.5, 0.5]] * 2, "ab")


def lines(kernel, seed, count=30):
    return ["".join(path) for path in sc.simulate(kernel, 50, paths=count, seed=seed)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calm, wild = lines(CALM, 1), lines(WILD, 2)
    rows = [f"{arm},{' > '.join(p)}" for arm, paths in (("<i>", calm), ("y", wild)) for p in paths]
    files = {
        "calm.txt": calm,
        "wild.txt": wild,
        "changing.txt": map(str.__add__, calm, wild),
        "arms.csv": ["arm,path", *rows],
        "two.txt": calm[:2],
        "others.txt": wild[:2],
    }
    for name, content in files.items():
        (tmp_path / name).write_text("\n".join(content) + "\n")
    sc.save(CALM, "calm.json")
    return tmp_path


def test_files_and_a_column_give_the_same(folder):
    files = answer("compare", "calm.txt", "wild.txt", "--order", 1)
    column = answer("compare", "arms.csv", "--by", "arm", "--order", 1)
    assert files["p_value"] == column["p_value"] == 0.001
    assert [group["name"] for group in files["groups"]] == ["calm", "wild"]
    assert files["differences"][0]["visits"]["wild"] == column["differences"][0]["visits"]["y"]
    text = run("compare", "calm.txt", "wild.txt", "--order", 1).stdout
    assert text.startswith("The law differs between 'calm' and 'wild' (p <= 0.001, at order 1).")


def test_a_model(folder):
    assert answer("compare", "calm.json", "calm.txt")["p_value"] > 0.05
    assert run("compare", "calm.json", "wild.txt").stdout.startswith("The data departs")


def test_few_sequences_are_told(folder):
    arguments = "compare", "two.txt", "others.txt", "--order", 1
    assert "p cannot be below 0.33" in run(*arguments).stdout
    assert "p cannot be below 0.33" in run(*arguments, "--json").stderr
    assert "these very sequences" in run(*arguments, "--stretches").stdout


def test_the_page_keeps_names_as_text(folder):
    page = run("compare", folder / "arms.csv", "--by", "arm", "--order", 1, "-o", "-").stdout
    assert "<svg" in page and "&lt;i&gt;" in page
    assert "<i>" not in page and str(folder) not in page


@pytest.mark.parametrize("name, changes", [("changing.txt", True), ("calm.txt", False)])
def test_a_change_with_time_is_told_unasked(folder, name, changes):
    assert (answer("compare", name, "--halves", "--order", 1)["p_value"] <= 0.05) == changes
    assert ("clearly differ" in run("stationary", name, "--order", 1).stderr) == changes
    assert ("clearly differ" in run("report", name, "--order", 1, "-o", "-").stdout) == changes


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("calm.txt --order 1", "several files"),
        ("calm.txt wild.txt", "give --order"),
        ("arms.csv --by arm", "give --order"),
        ("arms.csv --by arm --halves --order 1", "not both"),
        ("calm.json calm.txt --order 1", "this is a model"),
        ("calm.json calm.json", "this is a model"),
        ("calm.txt wild.txt --lags 1", "not --lags"),
        ("calm.txt wild.txt --order 1 -o calm.txt", "would replace its input"),
    ],
)
def test_bad_commands(folder, arguments, message):
    assert message in run("compare", *arguments.split(), status=2).stderr


def test_a_context_that_longer_ones_take_from_is_marked(folder):
    # What follows b depends on the group, unless a came before it.
    rows = [f"{arm},{' > '.join(f'cb{arm}db{arm}abe')}" for arm in "xy" * 20]
    (folder / "deep.csv").write_text("\n".join(["arm,path", *rows]))
    data = "compare", "deep.csv", "--by", "arm"
    arguments = *data, "--max-order", 2, "--select", "context", "--cutoff", 30
    rest = {tuple(row["context"]): row["rest"] for row in answer(*arguments)["differences"]}
    assert rest["b",]
    assert "... b" in run(*arguments, "--all").stdout
    assert "... b" not in run(*data, "--order", 2, "--all").stdout


def test_a_group_without_a_step_is_named(folder):
    (folder / "lone.csv").write_text("arm,path\nx,a > b > a\ny,a\ny,b\n")
    error = run("compare", "lone.csv", "--by", "arm", "--order", 1, status=2).stderr
    assert "in the group 'y'" in error and "list" not in error
