"""Compile the `*_loops.py` files of the package with Cython and a C compiler.

A compiled module is stored under a digest of all that it was made from, so a stale one is never
picked up and an unchanged one is never made twice. An editable install looks in that store at
every start, so what only a build needs is imported when it is needed.

A loop file imports `cython` and `native` from `skelchain.runtime`, which are plain Python. Cython
is given a copy that names its own forms of both.

SKELCHAIN_LOOPS chooses "fast" (the default), "checked" (with bounds checks) or "plain" (nothing is
compiled). SKELCHAIN_BUILD_CACHE moves the store from build/loops.
"""

import importlib.util
import os
import shlex
import sys
from functools import cache, partial
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCES = ROOT / "src"
DECLARATIONS = SOURCES / "skelchain" / "runtime" / "native.pxd"
# Cython's code for memory views, built once and not into every module.
UTILITY = "skelchain.runtime._cython_utility"
SUFFIX = EXTENSION_SUFFIXES[0]

# The series that pyproject.toml asks for. Its modules and their shared utility work together.
_CYTHON = "3.3"
_FOR_CYTHON = {
    "from skelchain.runtime import cython\n": "import cython\n",
    "from skelchain.runtime.native import": "from cython.cimports.skelchain.runtime.native import",
}
_DIRECTIVES = "language_level=3,wraparound=False,cdivision=True,binding=False,auto_pickle=False"
_CYTHON_DIRECTIVES = {
    # Where nothing is checked, a helper cannot raise, so no call needs a test for an error.
    "fast": f"{_DIRECTIVES},boundscheck=False,initializedcheck=False,legacy_implicit_noexcept=True",
    "checked": f"{_DIRECTIVES},boundscheck=True,initializedcheck=True",
}
# No flag names a processor, and no operations are fused, so every machine gets the same floats.
_C_FLAGS = ["-shared", "-fPIC", "-fwrapv", "-ffp-contract=off", "-DNDEBUG", "-g0", "-w"]
_OPTIMISATION = {"fast": "-O3", "checked": "-O0"}
# Zig would otherwise tune for the machine that builds, and trap on what C leaves undefined.
_ZIG = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-fno-sanitize=undefined"]


class BuildError(Exception):
    """Cython or the C compiler rejected a module."""


def mode() -> str:
    chosen = os.environ.get("SKELCHAIN_LOOPS") or "fast"
    if chosen not in ("fast", "checked", "plain"):
        raise BuildError(f"SKELCHAIN_LOOPS must be fast, checked or plain, not {chosen!r}")
    return chosen


def modules() -> list[str]:
    """The dotted names of all that is compiled."""
    files = sorted(SOURCES.glob("skelchain/**/*_loops.py"))
    return [UTILITY, *(".".join(file.relative_to(SOURCES).with_suffix("").parts) for file in files)]


def source_of(module: str) -> Path:
    return SOURCES.joinpath(*module.split(".")).with_suffix(".py")


def binary_of(module: str) -> Path:
    """Where the compiled form of the present source is stored, whether or not it exists yet."""
    inputs = repr([_CYTHON, _CYTHON_DIRECTIVES[mode()], *_flags()]).encode()
    if module != UTILITY:
        inputs += DECLARATIONS.read_bytes() + source_of(module).read_bytes()
    store = Path(os.environ.get("SKELCHAIN_BUILD_CACHE") or ROOT / "build" / "loops")
    return store / f"{module}-{importlib.util.source_hash(inputs).hex()}{SUFFIX}"


def build() -> bool:
    """Compile whatever is missing from the store. Returns whether it is now complete."""
    if mode() == "plain":
        return False
    missing = [module for module in modules() if not binary_of(module).exists()]
    if not missing:
        return True
    compiler = system_compiler() or _zig_compiler()
    if compiler is None or not importlib.util.find_spec("Cython"):
        return False
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(partial(_compile, compiler), missing))
    return True


@cache
def system_compiler() -> list[str] | None:
    """$CC, or else the first usual compiler that can build an extension module."""
    import sysconfig

    usual = [sysconfig.get_config_var("CC"), "cc", "gcc", "clang"]
    candidates = [os.environ["CC"]] if os.environ.get("CC") else filter(None, usual)
    return next(filter(_works, map(shlex.split, candidates)), None)


def _zig_compiler() -> list[str] | None:
    return _ZIG if importlib.util.find_spec("ziglang") and _works(_ZIG) else None


def _works(compiler: list[str]) -> bool:
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        probe = Path(folder, "probe.c")
        probe.write_text("#include <Python.h>\nvoid *probe(void) { return PyList_New(0); }\n")
        try:
            _link(compiler, probe, probe.with_suffix(SUFFIX))
        except (BuildError, OSError):
            return False
    return True


def _compile(compiler: list[str], module: str) -> None:
    import tempfile

    binary = binary_of(module)
    binary.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=binary.parent) as folder:
        c_file = Path(folder, f"{module.rpartition('.')[2]}.c")
        cython = [sys.executable, "-m", "cython"]
        if module == UTILITY:
            _run([*cython, f"--generate-shared={c_file}"])
        else:
            source = source_of(module).read_text("utf-8")
            for plain, compiled in _FOR_CYTHON.items():
                source = source.replace(plain, compiled)
            copy = c_file.with_suffix(".py")
            copy.write_text(source, "utf-8")
            options = [f"--shared={UTILITY}", "-X", _CYTHON_DIRECTIVES[mode()], "-I", str(SOURCES)]
            _run([*cython, *options, "--module-name", module, str(copy), "-o", str(c_file)])
        _link(compiler, c_file, c_file.with_suffix(SUFFIX))
        os.replace(c_file.with_suffix(SUFFIX), binary)


def _flags() -> list[str]:
    given = " ".join(os.environ.get(name, "") for name in ("CFLAGS", "ARCHFLAGS"))
    return [*_C_FLAGS, _OPTIMISATION[mode()], *shlex.split(given)]


def _link(compiler: list[str], c_file: Path, binary: Path) -> None:
    import sysconfig

    headers = [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
    libraries = []
    if sys.platform == "darwin":
        libraries = ["-undefined", "dynamic_lookup"]
    elif sys.platform == "win32":
        version = sysconfig.get_config_var("py_version_nodot")
        libraries = [f"-L{Path(sys.base_prefix, 'libs')}", f"-lpython{version}"]
    _run([*compiler, *_flags(), *headers, str(c_file), "-o", str(binary), *libraries])


def _run(command: list[str]) -> None:
    import subprocess

    done = subprocess.run(command, cwd=SOURCES, capture_output=True, text=True)
    if done.returncode:
        raise BuildError(f"{shlex.join(command)} failed:\n{done.stdout}{done.stderr}")
