"""How many threads to use."""

import functools
import math
import operator
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

THREADS_VARIABLE = "BGEN_FAST_THREADS"


def resolve_threads(threads: int | None) -> int:
    """`threads`, else BGEN_FAST_THREADS, else the number of CPUs that this process may use."""
    if threads is not None:
        if isinstance(threads, bool) or not hasattr(threads, "__index__"):
            raise TypeError(f"threads must be a whole number or None, not {threads!r}")
        if threads < 1:
            raise ValueError(f"threads must be at least 1, or None for all CPUs, not {threads}")
        return operator.index(threads)
    if setting := os.environ.get(THREADS_VARIABLE, "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(
                f"the environment variable {THREADS_VARIABLE} must be a whole number of at least "
                f"1, not {setting!r}"
            )
        return int(setting)
    return usable_cpus()


def usable_cpus() -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cpus, cgroup_cpus() or cpus)


@functools.cache
def cgroup_cpus(proc: str = "/proc/self") -> int | None:
    """The tightest CPU quota on this process's control groups, rounded up; None without one."""
    quotas = [quota for group in _cpu_groups(Path(proc)) if (quota := _quota(group))]
    return math.ceil(min(quotas)) if quotas else None


def _cpu_groups(proc: Path) -> Iterator[Path]:
    """The folders of the process's CPU groups and of their parents, whose quotas bind it too."""
    memberships = {}
    for line in _text(proc / "cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            memberships["cgroup2"] = PurePosixPath(group)
        elif "cpu" in controllers.split(","):
            memberships["cgroup"] = PurePosixPath(group)

    for line in _text(proc / "mountinfo").splitlines():
        mount, _, filesystem = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not filesystem or filesystem[0] not in memberships:
            continue
        if filesystem[0] == "cgroup" and "cpu" not in filesystem[-1].split(","):
            continue
        own, root, top = memberships[filesystem[0]], _unescape(mount[3]), Path(_unescape(mount[4]))
        # A container can see its own group at the top, under a name that only the host knows.
        inner = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
        yield from (top / folder for folder in (inner, *inner.parents))


def _quota(group: Path) -> float | None:
    fields = _text(group / "cpu.max").split() or [
        _text(group / "cpu.cfs_quota_us").strip(),
        _text(group / "cpu.cfs_period_us").strip(),
    ]
    # No limit is "max" in version 2 and -1 in version 1.
    if len(fields) == 2 and all(field.isdecimal() and int(field) for field in fields):
        return int(fields[0]) / int(fields[1])
    return None


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _unescape(field: str) -> str:
    """mountinfo spells white space and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)
