"""How many cores and how much memory this process may use.

A container or a batch job on Linux sees all of the machine's cores and memory, but its *control
group* (cgroup) may allow it only a part. Each line of /proc/self/cgroup reads
`number:controllers:path`, and names one group of this process. The limits are files in the group's
folder, under /sys/fs/cgroup, and those of its ancestors hold too.

                 Version 1                                  Version 2
    controllers  such as "memory" or "cpu,cpuacct"          empty, for one tree serves all
    folder       controllers/path                           path
    CPU time     cpu.cfs_quota_us and cpu.cfs_period_us     cpu.max, as "quota period"
    memory       memory.limit_in_bytes                      memory.max
    no limit     a quota of -1; about 2⁶³ bytes             "max"

A group may run for `quota` microseconds in each `period`, summed over all cores. So their ratio is
the number of cores that it can keep busy.
"""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

ROOT = Path("/")
"""The folder that holds proc and sys."""

GUESSED_MEMORY = 64e9
"""The bytes assumed on Windows, which has no `sysconf`. It is generous, so as to refuse little."""


def cores() -> int:
    """The cores that this process may run on, or as many as its CPU quota fills; at least 1."""
    if hasattr(os, "sched_getaffinity"):
        allowed = len(os.sched_getaffinity(0))
    else:
        allowed = os.cpu_count() or 1  # it is None if the number is not known
    # Round up, since it takes two threads to use a quota of 1.5 cores.
    return math.ceil(min(allowed, _group_cores(ROOT)))


def memory() -> float:
    """The machine's memory in bytes, or the least limit on this process if that is less."""
    try:
        import resource
    except ImportError:
        return GUESSED_MEMORY
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [physical, _group_memory(ROOT)]
    address_space, _hard_limit = resource.getrlimit(resource.RLIMIT_AS)
    if address_space > 0:  # Linux has -1 for no limit
        limits.append(address_space)
    return min(limits)


@cache
def _group_cores(root: Path) -> float:
    """The least CPU quota of the control groups, in cores. It is positive, and may be infinite."""
    least = math.inf
    for folder in _group_folders(root, "cpu"):
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        version_2 = _numbers(folder / "cpu.max")
        for numbers in (version_1, version_2):
            if len(numbers) == 2:
                quota, period = numbers
                least = min(least, quota / period)
    return least


@cache
def _group_memory(root: Path) -> float:
    """The least memory limit of the control groups, in bytes. It may be infinite."""
    limits: list[int] = []
    for folder in _group_folders(root, "memory"):
        limits += _numbers(folder / "memory.limit_in_bytes")
        limits += _numbers(folder / "memory.max")
    return min(limits, default=math.inf)


def _group_folders(root: Path, controller: str) -> Iterator[Path]:
    """The folders in which a controller may keep limits on this process. Some may not exist.

    A container often has its own group mounted as the top of the tree, while the path is still the
    host's. Its limits are then found in the last ancestor.
    """
    top = root / "sys/fs/cgroup"
    for line in _text(root / "proc/self/cgroup").splitlines():
        fields = line.split(":", 2)
        if len(fields) < 3:
            continue
        _number, controllers, path = fields
        if not controllers:
            trees = {top}
        elif controller in controllers.split(","):
            # A shared tree is named "cpu,cpuacct", or "cpu", or one is a link to the other.
            trees = {top / controllers, top / controller}
        else:
            continue  # in this controller's tree, that path would be some other process's group
        group = Path(path.lstrip("/"))
        for tree in trees:
            for ancestor in (group, *group.parents):
                yield tree / ancestor


def _numbers(file: Path) -> list[int]:
    """The positive integers in a file. That leaves out "max" and -1, which stand for no limit."""
    words = _text(file).split()
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


def _text(file: Path) -> str:
    """A file's text, which is empty if it cannot be read, as on a system with no control groups."""
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
