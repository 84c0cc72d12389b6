"""What the operating system limits, and how files are replaced."""

import os
import stat
import threading

import pytest

import gpuproj as gp
from gpuproj import _cgroups, _extension, _memory

GB = 10**9


@pytest.fixture
def groups(monkeypatch):
    """Stands in for /proc/self/cgroup and the files under the mount."""

    def set_up(membership, files):
        files = {f"/sys/fs/cgroup/{name}": str(text) for name, text in files.items()}
        files["/proc/self/cgroup"] = membership

        def read(path):
            if path not in files:
                raise FileNotFoundError(path)
            return files[path]

        monkeypatch.setattr(_cgroups, "_read", read)

    return set_up


@pytest.mark.parametrize(
    ("membership", "files", "free"),
    [
        ("0::/\n", {"memory.max": GB, "memory.stat": "anon 300\nfile 9000\nshmem 5\n"}, GB - 305),
        ("0::/job/step\n", {"job/memory.max": GB, "job/step/memory.max": "max\n"}, GB),
        (
            "0::/job/step\n",
            {
                "job/memory.max": 2 * GB,
                "job/memory.stat": f"anon {GB + 7}",
                "job/step/memory.max": GB,
            },
            GB - 7,
        ),
        (
            "5:cpu:/\n4:memory:/slurm/job\n0::/\n",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/job/memory.limit_in_bytes": GB,
                "memory/slurm/job/memory.stat": "rss 1\ntotal_rss 40\n",
            },
            GB - 40,
        ),
        ("4:memory:/docker/abc\n", {"memory/memory.limit_in_bytes": GB}, GB),
    ],
)
def test_the_tightest_memory_limit_counts(groups, membership, files, free):
    groups(membership, files)
    assert _memory.free_memory() == free


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/a/b\n", {"a/cpu.max": "250000 100000\n", "a/b/cpu.max": "max 100000\n"}, 3),
        ("0::/a\n", {"a/cpu.max": "max 100000\n"}, None),
        (
            "3:cpu,cpuacct:/a\n",
            {"cpu,cpuacct/a/cpu.cfs_quota_us": 50000, "cpu,cpuacct/a/cpu.cfs_period_us": 100000},
            1,
        ),
        ("3:cpu:/\n", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, None),
    ],
)
def test_a_quota_of_cpu_time_caps_the_threads(groups, monkeypatch, membership, files, cores):
    groups(membership, files)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert _cgroups.cores() == cores
    assert cores is None or _extension.default_threads() <= cores


def result_of(value):
    return gp.solve(gp.Problem.equalities([[1.0]], [value]))


def test_writing_keeps_a_link_and_a_mode(tmp_path):
    (tmp_path / "scratch").mkdir()
    link, target = tmp_path / "r.npz", tmp_path / "scratch/kept"
    link.symlink_to("scratch/kept")
    gp.io.write_result(link, result_of(1))  # through a link that leads nowhere yet
    target.chmod(0o440)
    gp.io.write_result(link, result_of(2))
    assert link.is_symlink() and stat.S_IMODE(target.stat().st_mode) == 0o440
    assert gp.io.read_result(target).x == [2] and os.listdir(target.parent) == ["kept"]


def test_a_link_into_a_missing_folder_or_a_loop_is_refused(tmp_path):
    for name, target, message in (("a", "gone/r", "does not exist"), ("b", "b", "loop")):
        (tmp_path / name).symlink_to(target)
        with pytest.raises(gp.InputError, match=message):
            gp.io.write_result(tmp_path / name, result_of(1))


def test_a_pipe_is_written_to(tmp_path):
    pipe, copy = tmp_path / "pipe", tmp_path / "copy"
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: copy.write_bytes(pipe.read_bytes()), daemon=True)
    reader.start()
    gp.io.write_result(pipe, result_of(3))
    reader.join(60)
    assert pipe.is_fifo() and gp.io.read_result(copy).x == [3]
