import os
import sys

import pytest

from hfdp import _limits

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="These limits are Unix's.")

GB = 10**9
V1 = "35 30 0:31 {} /sys/fs/cgroup/memory rw,nosuid shared:9 - cgroup cgroup rw,memory"
V2 = "30 24 0:26 {} /sys/fs/cgroup rw,nosuid - cgroup2 cgroup2 rw"
NO_V1_LIMIT = 9223372036854771712


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine of 64 GB. Call it with the lines of /proc and the files under /sys/fs/cgroup."""
    monkeypatch.setattr(_limits, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 1000, "SC_PHYS_PAGES": 64 * 10**6}.get)

    def describe(groups, mounts, limits):
        files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
        files |= {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return describe


CASES = {
    "a container": ("0::/", V2.format("/"), {"memory.max": 2 * GB}, 2),
    "no limit": ("0::/job", V2.format("/"), {"job/memory.max": "max"}, 64),
    "a tighter group further out": (
        "0::/job/step/task",
        V2.format("/"),
        {
            "job/memory.max": 3 * GB,
            "job/step/memory.max": "max",
            "job/step/task/memory.max": 8 * GB,
        },
        3,
    ),
    "another job's limit": ("0::/job", V2.format("/"), {"other/memory.max": GB}, 64),
    "version 1 in a container": (
        "5:cpu:/\n4:memory:/docker/abc",
        V1.format("/docker/abc"),
        {"memory/memory.limit_in_bytes": 4 * GB},
        4,
    ),
    "version 1 beside version 2": (
        "4:cpu,memory:/job/step\n0::/",
        f"{V2.format('/')}\n{V1.format('/')}",
        {
            "memory/job/memory.limit_in_bytes": 5 * GB,
            "memory/job/step/memory.limit_in_bytes": NO_V1_LIMIT,
        },
        5,
    ),
    "a group outside the mounted one": ("0::/../job", V2.format("/"), {"memory.max": 6 * GB}, 6),
    "files that make no sense": ("what", "is\nthis", {"memory.max": GB}, 64),
}


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_limit_counts(machine, case):
    *description, expected = CASES[case]
    machine(*description)
    assert _limits.available_memory() == expected * GB


def test_a_limit_on_the_address_space_counts(machine, monkeypatch):
    monkeypatch.setattr("resource.getrlimit", lambda _: (7 * GB, 9 * GB))
    assert _limits.available_memory() == 7 * GB


def test_a_fit_is_refused_at_the_containers_limit(machine):
    machine("0::/", V2.format("/"), {"memory.max": GB // 2})
    _limits.check_memory(0.4 * GB)
    with pytest.raises(ValueError, match=r"0\.8 GB of memory.* 0\.5 GB"):
        _limits.check_memory(0.8 * GB)


def test_nothing_is_refused_where_the_system_names_no_limit(machine, monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    assert _limits.available_memory() is None
    _limits.check_memory(1e30)
