"""The default limits follow the memory that the process may use."""

import subprocess
import sys

import numpy as np
import pytest

import skelchain as sc
from skelchain.counting import count_tree_loops
from skelchain.runtime import limits


def test_limits_grow_with_memory():
    small, large = limits.defaults(2**28), limits.defaults(2**36)
    assert small["cells"] == 6_700_000 and large["cells"] == 1_700_000_000
    assert small["items"] < large["items"] and small["bytes"] < large["bytes"]


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/jobs/7\n", {"jobs/7/memory.max": "max\n", "jobs/memory.max": "5000\n"}, [5000]),
        ("0::/elsewhere\n", {"memory.max": "7000\n"}, [7000]),
        ("5:cpu:/a\n4:memory:/b\n", {"memory/b/memory.limit_in_bytes": "9000\n"}, [9000]),
        ("5:cpu:/a\n", {"a/memory.max": "1\n"}, []),
    ],
)
def test_the_caps_of_control_groups_are_read(membership, files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PROCESS", tmp_path)
    monkeypatch.setattr(limits, "CGROUP_ROOT", tmp_path)
    for name, content in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert list(limits.cgroup_caps()) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_a_cap_set_after_the_import_lowers_the_limits():
    code = """
import resource
from skelchain.runtime.limits import limit
before = limit("cells")
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
print(limit("cells") < min(before, 2**30 // 40))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr


@pytest.mark.parametrize("order", [16, 40])
def test_a_tree_that_cannot_fit_is_refused_before_it_is_grown(order, monkeypatch):
    genome = np.random.default_rng(0).integers(4, size=100_000)
    with sc.limits(cells=250_000):
        sc.fit(np.tile(genome[:10_000], 10), order)  # as long, but with few distinct windows
        sc.fit(genome, order, min_count=20)
        monkeypatch.setattr(count_tree_loops, "grow_level", None)
        with pytest.raises(sc.LimitError, match="the tree of the counts needs"):
            sc.fit(genome, order)
