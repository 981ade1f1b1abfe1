"""The limits that a Linux container or scheduler sets through control groups, version 1 or 2.

A process is bound by its own group and by every group above it.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:  # not Linux, or no such controller here
        return ""


def _number(text: str) -> float:
    """No limit is written as "max" or -1, or not at all."""
    return int(text) if text.strip().isdecimal() else math.inf


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its visible ancestors."""
    memberships: dict[str, PurePosixPath] = {}  # version 2's one hierarchy has the empty name
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        memberships |= dict.fromkeys(controllers.split(","), PurePosixPath(group))
    for line in _text(_PROCESS / "mountinfo").splitlines():
        place, _, system = (part.split(" ") for part in line.partition(" - "))
        if system[0] == "cgroup2":
            own = memberships.get("")
        elif system[0] == "cgroup" and controller in system[-1].split(","):
            own = memberships.get(controller)
        else:
            continue
        root, mount = place[3], Path(place[4])  # a container may mount only its own branch
        below = own.relative_to(root) if own and own.is_relative_to(root) else PurePosixPath()
        yield from (mount / group for group in (below, *below.parents))


def _memory_left_in(group: Path) -> float:
    stats = dict(line.partition(" ")[::2] for line in _text(group / "memory.stat").splitlines())
    for limit, usage, prefix in (("max", "current", ""), ("limit_in_bytes", "usage_in_bytes", "total_")):
        if (most := _number(_text(group / f"memory.{limit}"))) < math.inf:
            # Cached files count as usage, but are dropped when the room is needed.
            cached = sum(int(stats.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
            return most - max(int(_text(group / f"memory.{usage}") or 0) - cached, 0)
    return math.inf


def memory_left() -> float:
    """Bytes that may still be taken; infinite without a limit."""
    return min(map(_memory_left_in, _groups("memory")), default=math.inf)


def _cpu_quota_of(group: Path) -> float:
    version_1 = [_text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
    quota, period = map(_number, _text(group / "cpu.max").split() or version_1)
    return quota / period if 0 < period < math.inf else math.inf


def cpu_quota() -> float:
    """How many cores' worth of time may be used; infinite without a limit."""
    return min(map(_cpu_quota_of, _groups("cpu")), default=math.inf)


def usable_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, cpu_quota()))
