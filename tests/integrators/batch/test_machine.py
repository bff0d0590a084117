import os

import pytest

from integrators.batch import machine
from integrators.batch.arguments import require_room

AFFINITY = 8


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    """`control_groups(listing, files)` puts the process in those groups, on eight cores."""
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(AFFINITY)), raising=False)

    def write(name, text):
        file = tmp_path / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text + "\n")

    def join(listing, files):
        write("proc/self/cgroup", listing)
        for name, text in files.items():
            write(f"sys/fs/cgroup/{name}", text)

    return join


def quota_v1(folder, quota, period=100_000):
    return {f"{folder}/cpu.cfs_quota_us": str(quota), f"{folder}/cpu.cfs_period_us": str(period)}


@pytest.mark.parametrize(
    ("quota", "period", "cores"),
    [
        (200_000, 100_000, 2),
        (200_000, 50_000, 4),
        (150_000, 100_000, 2),
        (1_000, 100_000, 1),
        (6_400_000, 100_000, AFFINITY),
        (None, 100_000, AFFINITY),
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_a_quota_is_rounded_up_and_bounded_by_the_affinity(
    control_groups, version, quota, period, cores
):
    if version == 1:
        control_groups("1:cpu:/", quota_v1("cpu", quota or -1, period))
    else:
        control_groups("0::/", {"cpu.max": f"{quota or 'max'} {period}"})
    assert machine.cores() == cores


@pytest.mark.parametrize(
    ("listing", "files"),
    [
        ("3:cpu,cpuacct:/job", quota_v1("cpu,cpuacct/job", 300_000)),
        ("3:cpuacct,cpu:/job", quota_v1("cpu/job", 300_000)),
        ("3:cpu,cpuacct:/docker/ab", quota_v1("cpu,cpuacct", 300_000)),
        ("1:cpu:/job/step", quota_v1("cpu/job", 300_000) | quota_v1("cpu/job/step", -1)),
        ("1:cpu:/job\n0::/", quota_v1("cpu/job", 300_000)),
        ("2:cpuset:/b\n1:cpu:/a", quota_v1("cpu/a", 300_000) | quota_v1("cpu/b", 100_000)),
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "500000 100000"}),
        ("0::/job:7", {"job:7/cpu.max": "300000 100000"}),
    ],
)
def test_the_quota_of_a_container_or_a_job_is_found(control_groups, listing, files):
    control_groups(listing, files)
    assert machine.cores() == 3


@pytest.mark.parametrize(
    ("listing", "files"),
    [
        ("", {}),
        ("nonsense", {}),
        ("0::/", {"cpu.max": ""}),
        ("0::/", {"cpu.max": "many 100000"}),
        ("0::/", {"cpu.max": "100000 0"}),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "100000"}),
    ],
)
def test_a_quota_that_cannot_be_read_is_none(control_groups, listing, files):
    control_groups(listing, files)
    assert machine.cores() == AFFINITY


@pytest.mark.parametrize(("count", "cores"), [(6, 6), (None, 1)])
def test_a_system_with_no_groups_and_no_affinity(control_groups, monkeypatch, count, cores):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: count)
    assert machine.cores() == cores


@pytest.mark.parametrize(
    ("listing", "files"),
    [
        ("0::/jobs/7/step", {"jobs/7/memory.max": "5000", "jobs/7/step/memory.max": "max"}),
        ("0::/", {"memory.max": "5000"}),
        ("4:memory:/docker/ab", {"memory/memory.limit_in_bytes": "5000"}),
        ("4:cpu,memory:/job", {"cpu,memory/job/memory.limit_in_bytes": "5000"}),
        (
            "8:pids:/b\n4:memory:/a\n0::/b",
            {"memory/a/memory.limit_in_bytes": "5000", "memory/b/memory.limit_in_bytes": "10"},
        ),
    ],
)
def test_the_memory_limit_of_a_container_or_a_job_is_found(control_groups, listing, files):
    pytest.importorskip("resource")
    control_groups(listing, files)
    assert machine.memory() == 5000
    require_room("This", 5000)
    with pytest.raises(ValueError, match="ask for less"):
        require_room("This", 5001)


@pytest.mark.parametrize(
    ("listing", "files"),
    [
        ("0::/", {"memory.max": "max"}),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "-1"}),
    ],
)
def test_with_no_limit_the_memory_is_the_machines(control_groups, monkeypatch, listing, files):
    resource = pytest.importorskip("resource")
    control_groups(listing, files)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)
    assert machine.memory() == os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (7000, resource.RLIM_INFINITY))
    assert machine.memory() == 7000
