import subprocess
import sys

import pytest

from proxeb_arviz._runtime import resources

MB = 10**6
SYSTEMS = {
    "0::/job/step": {
        "job/memory.max": 900 * MB,
        "job/memory.current": 700 * MB,
        "job/memory.stat": f"anon 1\ninactive_file {100 * MB}",
        "job/cpu.max": "250000 100000",
        "job/step/memory.max": "max",
        "job/step/cpu.max": "max 100000",
    },
    "4:memory:/job/step\n3:cpu,cpuacct:/job/step": {
        "memory/job/memory.limit_in_bytes": 900 * MB,
        "memory/job/memory.usage_in_bytes": 700 * MB,
        "memory/job/memory.stat": f"total_inactive_file {100 * MB}",
        "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
        "cpu,cpuacct/job/cpu.cfs_quota_us": 250000,
        "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/job/step/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/job/step/cpu.cfs_period_us": 100000,
    },
}


@pytest.mark.parametrize("membership", SYSTEMS, ids=["cgroups 2", "cgroups 1"])
def test_the_limits_of_an_enclosing_group_count_less_what_it_uses(
    membership, tmp_path, monkeypatch
):
    for name, content in {**SYSTEMS[membership], "self": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert (resources.available_memory(), resources.available_cores()) == (300 * MB, 3)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_a_limit_on_address_space_counts_less_what_is_mapped():
    script = """
import psutil, resource
from proxeb_arviz._runtime.resources import available_memory
limit = psutil.Process().memory_info().vms + 200 * 10**6
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
print(available_memory())
"""
    assert 190 * MB < int(subprocess.check_output([sys.executable, "-c", script])) <= 200 * MB
