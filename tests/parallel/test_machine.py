import os

import pytest

from sspar.parallel import machine


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A machine of 64 cores with 8 GB free, to which a test adds files."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(machine, "PROC", tmp_path / "proc")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "affinity", lambda: frozenset(range(64)))

    def add(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    add({"proc/meminfo": "MemTotal: 9000000 kB\nMemAvailable: 7812500 kB\n"})
    return add


def test_without_limits_the_whole_machine_is_usable(system):
    assert (machine.usable_cores(), machine.available_memory(held=1e9)) == (64, 9e9)


def test_a_parent_control_group_limits_too(system):
    system({"proc/self/cgroup": "0::/job/step\n", "cgroup/job/step/memory.max": "max\n"})
    system({"cgroup/job/memory.max": "2000\n", "cgroup/job/cpu.max": "300000 100000\n", "cgroup/cpu.max": "max 100000"})
    assert (machine.usable_cores(), machine.available_memory()) == (3, 2000)


def test_control_groups_of_version_1(system):
    system({"proc/self/cgroup": "2:memory:/a\n1:cpu,cpuacct:/a\n", "cgroup/memory/a/memory.limit_in_bytes": "500"})
    for folder, quota in (("cgroup/cpu,cpuacct", "-1"), ("cgroup/cpu,cpuacct/a", "200")):
        system({f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100"})
    assert (machine.usable_cores(), machine.available_memory()) == (2, 500)


@pytest.mark.parametrize(("name", "value"), [("SLURM_MEM_PER_NODE", "400"), ("SLURM_MEM_PER_CPU", "100")])
def test_a_slurm_allocation(system, monkeypatch, name, value):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv(name, value)
    assert (machine.usable_cores(), machine.available_memory()) == (4, 400 * 2**20)
