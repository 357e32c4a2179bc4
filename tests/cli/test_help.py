import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from command import answer, run

from skelchain.cli.parser import VERBS, flags_of, split


@pytest.mark.parametrize("verb", VERBS)
def test_help_opens_with_examples_and_lists_every_flag(verb):
    text = run(verb, "--help").stdout
    assert len(re.findall(f"^  skelchain {verb} ", text[: text.index("Usage:")], re.M)) == 2
    assert text.index("Examples:") < text.index("Most people need:") < text.index("Reading:")
    assert set(flags_of(verb)) <= set(re.findall(r"(?:^  |, )(-[-\w]+)", text, re.M))
    assert f"\n  {verb} " in run("--help").stdout


@pytest.mark.parametrize("verb", VERBS)
def test_the_examples_parse(verb):
    for example in VERBS[verb].examples:
        assert split(verb, shlex.split(example))[0]


def test_help_wins_over_a_bad_value():
    assert "Examples:" in run("--", "fit", "--alpha", "x", "--help").stdout


def test_a_value_may_begin_with_a_dash_or_be_attached():
    typed = "a --missing -- -n5 --start=-x --start --json b --no-header -- --paths"
    files, given = split("simulate", typed.split())
    assert files == ["a", "b", "--paths"]
    assert list(given.values()) == [["--"], 5, ["-x", "--json"], False]
    found = answer("classify", "-", "--order", 1, "--missing", "--", input="a b -- b a\n")
    assert found["alphabet"] == ["a", "b"]


@pytest.mark.parametrize(
    "typed, message",
    [
        ("clasify x", "there is no verb 'clasify' (did you mean classify?)"),
        ("classify", "classify needs a file"),
        ("classify x --ordr 1", "classify has no flag --ordr (did you mean --order?)"),
        ("classify x --order", "--order needs a value"),
        ("classify x --json=1", "--json takes no value"),
        ("classify x --max-order 1.5", "--max-order takes a whole number, not '1.5'"),
        ("classify x --require x", "--require takes irreducible or"),
        ("forecast x --likeliest -1", "--likeliest takes a whole number from 0 up"),
    ],
)
def test_a_slip_gets_one_line(typed, message):
    said = run(*typed.split(), status=2).stderr
    assert message in said and said.count("\n") == 1


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish", "powershell"])
@pytest.mark.parametrize(
    "typed, offered",
    [
        ("cla", ["classify"]),
        ("classify song.txt --max-", ["--max-order"]),
        ("fit song.txt --ends ", ["open", "absorb", "restart"]),
        ("fit song.txt --ends=ab", ["--ends=absorb"]),
        ("fit song", []),
    ],
)
def test_the_shell_completes(shell, typed, offered, monkeypatch):
    line = f"skelchain {typed}"
    asking = {"_SKELCHAIN_COMPLETE": f"complete_{shell}", "_TYPER_COMPLETE_ARGS": line}
    asking |= {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    for name, value in asking.items():
        monkeypatch.setenv(name, value)
    assert re.sub(r"compadd --|_files|:::.*", "", run().stdout).split() == offered


@pytest.mark.skipif(sys.platform == "win32", reason="it needs bash")
def test_completion_is_installed_once_and_works_in_bash(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("SHELL", "/bin/bash")
    (tmp_path / ".bashrc").write_text("# mine")
    run("--install-completion")
    run("--install-completion")
    assert (tmp_path / ".bashrc").read_text().split("\n")[::2] == ["# mine", ""]
    program = Path(sys.executable).with_name("skelchain")
    script = f"""source ~/.bashrc; COMP_WORDS=(skelchain fit x --ends a); COMP_CWORD=4
        _skelchain {shlex.quote(str(program))}; echo "${{COMPREPLY[@]}}" """
    assert subprocess.check_output(["bash", "-c", script], text=True) == "absorb\n"
    assert (
        run("--show-completion").stdout in (tmp_path / ".bash_completions/skelchain.sh").read_text()
    )
