"""Completing verbs, flags and choices in bash, zsh, fish and PowerShell.

Each shell gets a short script, which runs the command with what has been typed so far in the
environment, and offers the lines that it prints. Scripts that are already installed name these
variables, so they cannot change.
"""

import os
import shlex
import subprocess
from pathlib import Path
from typing import NamedTuple

from skelchain.cli.parser import OWN_FLAGS, VERBS, flags_of
from skelchain.formats.source import atomic
from skelchain.runtime.errors import SkelchainError

_BASH = """\
_skelchain() {
    local offered
    COMPREPLY=()
    while read -r offered; do COMPREPLY+=("$offered"); done < <(
        _SKELCHAIN_COMPLETE=complete_bash COMP_WORDS="${COMP_WORDS[*]}" COMP_CWORD=$COMP_CWORD "$1"
    )
}
complete -o default -F _skelchain skelchain"""
_ZSH = """\
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit; }
_skelchain() {
    eval "$(_SKELCHAIN_COMPLETE=complete_zsh _TYPER_COMPLETE_ARGS="${words[1,CURRENT]}" skelchain)"
}
compdef _skelchain skelchain"""
_FISH = """\
complete -c skelchain -a \
'(env _SKELCHAIN_COMPLETE=complete_fish _TYPER_COMPLETE_ARGS=(commandline -cp) skelchain)'"""
_POWERSHELL = """\
Register-ArgumentCompleter -Native -CommandName skelchain -ScriptBlock {
    param($word, $line, $cursor)
    $Env:_SKELCHAIN_COMPLETE = 'complete_powershell'
    $Env:_TYPER_COMPLETE_ARGS = "$line" + $(if (-not $word) { ' ' })
    skelchain | ForEach-Object { ($_ -split ':::')[0] }
    Remove-Item Env:_SKELCHAIN_COMPLETE, Env:_TYPER_COMPLETE_ARGS
}"""


class _Shell(NamedTuple):
    """A script, where it goes in the home folder, and the file that must then load it."""

    script: str
    path: str
    start_up: str | None = None


_SHELLS = {
    "bash": _Shell(_BASH, ".bash_completions/skelchain.sh", ".bashrc"),
    "zsh": _Shell(_ZSH, ".zfunc/skelchain.zsh", ".zshrc"),
    "fish": _Shell(_FISH, ".config/fish/completions/skelchain.fish"),
    "powershell": _Shell(_POWERSHELL, ".config/powershell/skelchain.ps1"),
    "pwsh": _Shell(_POWERSHELL, ".config/powershell/skelchain.ps1"),
}


def _shell_named(name: str | None) -> str:
    """The shell that was named, or else the user's own."""
    name = name or Path(os.environ.get("SHELL") or "powershell" * (os.name == "nt")).stem
    if name not in _SHELLS:
        raise SkelchainError(f"name your shell after the flag: {', '.join(_SHELLS)}")
    return name


def script(name: str | None) -> str:
    return _SHELLS[_shell_named(name)].script


def install(name: str | None) -> Path:
    """Write the script, and make the shell load it. Returns where it is."""
    name = _shell_named(name)
    shell = _SHELLS[name]
    path = Path.home() / shell.path
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as file:
        file.write(f"{shell.script}\n".encode())
    if shell.script is _POWERSHELL:
        profile = subprocess.check_output([name, "-NoProfile", "-Command", "$PROFILE"], text=True)
        _append_once(Path(profile.strip()), f'. "{path}"')
    elif shell.start_up:
        _append_once(Path.home() / shell.start_up, f'source "$HOME/{shell.path}"')
    return path


def _append_once(path: Path, line: str) -> None:
    if not path.exists() or line.encode() not in path.read_bytes():
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write(f"\n{line}\n".encode())


def _offers(typed: list[str]) -> list[str]:
    """The ways to complete the last of the arguments. With none, the shell offers files."""
    *before, last = typed
    known: list[str] = []
    if not before:
        known = list(OWN_FLAGS if last.startswith("-") else VERBS)
    elif before[0] in VERBS:
        flags = flags_of(before[0])
        value = flags[before[-1]].value if before[-1] in flags else ""
        name, equals, _ = last.partition("=")
        if equals and name in flags and "|" in flags[name].value:
            known = [f"{name}={choice}" for choice in flags[name].value.split("|")]
        elif "|" in value:
            known = value.split("|")
        elif not value and last.startswith("-"):
            known = list(flags)
    return [word for word in known if word.startswith(last)]


def answer(request: str) -> int:
    """Print what the script of a shell asks for, and give the exit status."""
    action, _, shell = request.partition("_")
    if action != "complete":
        print(script(shell))
        return 0
    if request == "complete_bash":
        typed = [*os.environ["COMP_WORDS"].split(), ""][1 : int(os.environ["COMP_CWORD"]) + 1]
    else:
        line = os.environ.get("_TYPER_COMPLETE_ARGS", "")
        is_begun = os.environ.get("_TYPER_COMPLETE_WORD_TO_COMPLETE", line[-1:].strip())
        typed = line.split()[1:] + ([] if is_begun else [""])
    offers = _offers(typed or [""])
    if os.environ.get("_TYPER_COMPLETE_FISH_ACTION") == "is-args":
        return 0 if offers else 1
    if request == "complete_zsh":
        print(f"compadd -- {shlex.join(offers)}" if offers else "_files")
    elif offers:
        is_powershell = request in ("complete_powershell", "complete_pwsh")
        print("\n".join(f"{word}:::{word}" if is_powershell else word for word in offers))
    return 0
