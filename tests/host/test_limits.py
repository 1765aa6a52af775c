import jax
import pytest

from nonconvex_ag.host import _memory, threads

STATS = "anon 5\n{0}active_file 20\n{0}inactive_file 30\n"
VERSIONS = {
    "0::/job/step": ("", "memory.max", "memory.current", "max", STATS.format("")),
    "3:cpu,cpuacct:/\n4:memory:/job/step": (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        str(2**63 - 4096),
        STATS.format("total_"),
    ),
}


@pytest.mark.parametrize("own", VERSIONS, ids=["version 2", "version 1"])
def test_a_jobs_limit_binds_its_steps_less_what_they_use(tmp_path, own):
    assert _memory._room_in_cgroups(tmp_path) == float("inf")
    mount, limit, used, unlimited, stats = VERSIONS[own]
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(own)
    for group, most in (("job", "1000"), ("job/step", unlimited)):
        (folder := tmp_path / "sys/fs/cgroup" / mount / group).mkdir(parents=True)
        for name, text in ((limit, most), (used, "400"), ("memory.stat", stats)):
            (folder / name).write_text(text)
    assert _memory._room_in_cgroups(tmp_path) == 1000 - 400 + 50


def test_workers_take_the_callers_default_device():
    with jax.default_device(device := jax.devices()[-1]), threads(1) as executor:
        assert executor.submit(lambda: jax.default_device.value).result() is device


def test_a_devices_memory_counts_for_what_is_placed_there(monkeypatch):
    from types import SimpleNamespace

    from nonconvex_ag.host import _memory

    device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 5e8, "bytes_in_use": 3e8})
    monkeypatch.setattr(_memory.jax, "device_put", lambda value: SimpleNamespace(device=device))
    _memory.require_memory(3e8, "This", "")
    with pytest.raises(MemoryError, match=r"0\.3 GB of device memory, but 0\.2 GB"):
        _memory.require_memory(3e8, "This", "", on_device=True)
