"""Interruptions, full disks, rival runs and dying workers."""

import errno
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import abm
import experiments
import ode_reference as ode
from experiments import checkpoint
from tests.support import ROOT, command

EXPERIMENT = """
model = "james2017"
population = 4000
network = "regular:4"
replicates = 120
points = 11

[[scenario]]
name = "static"

[[scenario]]
name = "changing"
turnover = 0.1
"""


@contextmanager
def running(arguments, folder):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with (folder / "log").open("a") as log:
        process = subprocess.Popen(arguments, cwd=folder, env=environment, stdout=log, stderr=log)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def wait_for_chunks(count, folder, process):
    deadline = time.monotonic() + 240  # so that a fault cannot hang the tests
    while chunks(folder) < count:
        assert process.poll() is None, (folder.parent / "log").read_text()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def chunks(folder):
    return len(list(folder.glob(".hivabm-unfinished/[0-9]*-counts.npy")))


def assert_same_as_an_unbroken_run(folder):
    unbroken = experiments.run(folder / "run.json", workers=1)
    for name, table in unbroken.tables.items():
        assert table.to_csv(index=False, lineterminator="\n") == (folder / f"{name}.csv").read_text()
    assert not list(folder.glob(".*"))


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_ctrl_c_a_kill_and_a_full_disk(hivabm, tmp_path, monkeypatch):
    (tmp_path / "e.toml").write_text(EXPERIMENT)
    out = tmp_path / "o"
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        before = chunks(out)
        with running(command("run", "e.toml", "--out", "o", "--workers", 1), tmp_path) as process:
            wait_for_chunks(before + 2, out, process)
            process.send_signal(signal.SIGSTOP)
            assert "another run is writing" in hivabm("run e.toml --out o", status=2).err
            process.send_signal(stop)
            process.send_signal(signal.SIGCONT)
            assert process.wait(60) == status
    assert "Traceback" not in (tmp_path / "log").read_text()

    def half_write(_, path):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full:
        full.setattr(checkpoint, "_write", half_write)
        assert "No space left" in hivabm("run e.toml --out o", status=1).err
    (tmp_path / "other.toml").write_text(EXPERIMENT.replace("0.1", "0.2"))
    assert "different experiment" in hivabm("run other.toml --out o", status=2).err
    next(out.glob(".hivabm-unfinished/0-0-counts.npy")).write_bytes(b"damaged")
    assert "resuming" in hivabm("run e.toml --out o").err
    assert_same_as_an_unbroken_run(out)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "e.toml").write_text(EXPERIMENT)
    port = free_port()
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    scheduler = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", str(port), *local]
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", "1", "--no-nanny", *local]
    with (
        running(scheduler, tmp_path),
        running(worker, tmp_path) as doomed,
        running(worker, tmp_path),
        distributed.Client(address, timeout=120) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        with running(command("run", "e.toml", "--out", "o", "--scheduler", address), tmp_path) as run:
            wait_for_chunks(4, tmp_path / "o", run)
            doomed.kill()
            assert 3 < chunks(tmp_path / "o") < 40
            assert run.wait(240) == 0, (tmp_path / "log").read_text()
        assert_same_as_an_unbroken_run(tmp_path / "o")

        model = ode.load_model("james2017").with_population(300)
        here, there = (abm.simulate(model, "regular:4", replicates=20, rng=1, scheduler=s) for s in (None, client))
        assert (here.counts == there.counts).all()
        here, there = (experiments.extinction(model, takeoff=9, rng=1, scheduler=s).tables for s in (None, client))
        assert here["extinction"].equals(there["extinction"])
