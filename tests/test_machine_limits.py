"""The memory and cores that a container, a scheduler or `ulimit` leaves us."""

import io
import os
import sys
from pathlib import Path

import psutil
import pytest

from mixzoo.fitting.settings import Settings
from mixzoo.models.memory import available_memory, require_memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")
MB = 2**20
VERSION_2 = {
    "/proc/self/cgroup": "0::/jobs/job_7/step_0\n",
    "/proc/self/mountinfo": "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
    "30 22 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n",
}
# A container sees its own branch at the top of each mount.
VERSION_1 = {
    "/proc/self/cgroup": "4:memory:/docker/abc/task\n3:cpuset:/\n2:cpu,cpuacct:/docker/abc\n",
    "/proc/self/mountinfo": "31 22 0:27 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n"
    "32 22 0:28 /docker/abc /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct\n",
}


@pytest.fixture
def machine(monkeypatch):
    """Sets the kernel's files, on a machine with 64 cores."""

    def install(process, groups):
        files = process | {f"/sys/fs/cgroup/{name}": f"{value}\n" for name, value in groups.items()}
        real_open = Path.open

        def open_file(path, *arguments, **options):
            if not str(path).startswith(("/proc/self", "/sys/fs/cgroup")):
                return real_open(path, *arguments, **options)
            if str(path) not in files:
                raise FileNotFoundError(path)
            return io.StringIO(files[str(path)])

        monkeypatch.setattr(Path, "open", open_file)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))

    return install


def test_a_parent_groups_usage_and_quota_bind_its_children(machine):
    job = {
        "memory.max": 400 * MB,
        "memory.current": 350 * MB,
        "memory.stat": f"anon {250 * MB}\nactive_file {30 * MB}\ninactive_file {70 * MB}",
        "cpu.max": "250000 100000",
    }
    step = {"memory.max": 300 * MB, "memory.current": 20 * MB, "cpu.max": "max 100000"}
    machine(
        VERSION_2,
        {f"jobs/job_7/{name}": value for name, value in job.items()}
        | {f"jobs/job_7/step_0/{name}": value for name, value in step.items()}
        | {"jobs/memory.max": "max"},
    )
    assert (available_memory(), Settings().threads, Settings(cores=8).threads) == (150 * MB, 3, 8)


def test_a_container_with_the_older_control_groups(machine):
    groups = {
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        "memory/task/memory.limit_in_bytes": 200 * MB,
        "memory/task/memory.usage_in_bytes": 150 * MB,
        "memory/task/memory.stat": f"inactive_file 0\ntotal_inactive_file {10 * MB}",
        "cpu,cpuacct/cpu.cfs_quota_us": 50_000,
        "cpu,cpuacct/cpu.cfs_period_us": 100_000,
    }
    machine(VERSION_1, groups)
    assert (available_memory(), Settings().threads) == (60 * MB, 1)


@pytest.mark.parametrize("process", [{}, VERSION_1, VERSION_2])
def test_without_limits_the_whole_machine_is_ours(machine, process):
    machine(process, {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 100_000})
    assert Settings().threads == 64
    assert available_memory() == pytest.approx(psutil.virtual_memory().available, rel=0.3)


@pytest.mark.parametrize(("kind", "measure"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_request_beyond_ulimit_is_refused(kind, measure):
    process, kind = psutil.Process(), getattr(psutil, kind)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), measure) + 300 * MB, before[1]))
    try:
        require_memory(200 * MB, "This", "")
        with pytest.raises(MemoryError, match="0.3 GB is available"):
            require_memory(400 * MB, "This", "")
    finally:
        process.rlimit(kind, before)
