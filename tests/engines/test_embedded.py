import os
import threading
import time

import pytest

import imlib
from imlib.host import usable_cores


class Numbers:
    label = "Counting"

    def __init__(self, failing=None):
        self.failing, self.threads, self.started = failing, set(), 0

    def run(self, graph, samples):
        self.threads.add(threading.get_ident())
        self.started += len(samples)
        time.sleep(0.0002 * len(samples))
        if self.failing in samples:
            raise ZeroDivisionError
        return list(samples)

    def merge(self, parts):
        return [number for part in parts for number in part]


@pytest.mark.parametrize("threads", [1, 3])
def test_every_sample_runs_once_and_results_keep_their_order(threads):
    task = Numbers()
    assert imlib.EmbeddedEngine(threads).map(None, task, range(7, 2000)) == list(range(7, 2000))
    assert (len(task.threads) > 1) == (threads > 1)


def test_a_failure_stops_the_other_threads():
    task = Numbers(failing=500)
    with pytest.raises(ZeroDivisionError):
        imlib.EmbeddedEngine(2).map(None, task, range(100_000))
    assert task.started < 50_000


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 64),
        ({"sys/fs/cgroup/cpu.max": "max 100000"}, 64),
        ({"sys/fs/cgroup/cpu.max": "250000 100000"}, 3),
        ({"proc/self/cgroup": "0::/pod/app", "sys/fs/cgroup/pod/cpu.max": "50000 100000"}, 1),
        (
            {
                "proc/self/cgroup": "4:memory:/x\n3:cpu,cpuacct:/docker/abc",
                "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "400000",
                "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
            },
            4,
        ),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == cores
