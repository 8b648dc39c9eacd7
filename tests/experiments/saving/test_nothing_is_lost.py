"""Interruptions, full disks, rival runs and dying workers."""

import errno
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pandas as pd
import pytest

import abm
import experiments
import ode_reference as ode
from experiments.saving import locks
from experiments.saving.journal import Journal
from tests.support import ROOT, command, run_apart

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
    return sum(Journal(home).done["run"] for home in folder.glob(".hivabm-unfinished/*")) // 6


def assert_same_as_an_unbroken_run(folder):
    unbroken = experiments.run(folder / "run.json", workers=1)
    for name, table in unbroken.tables.items():
        assert table.to_csv(index=False, lineterminator="\n") == (folder / f"{name}.csv").read_text()
    assert [path.name for path in folder.glob(".*")] in ([".hivabm.lock"], [])


@pytest.mark.slow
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

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as disk:
        disk.setattr("experiments.saving.journal._SECONDS_BETWEEN_SYNCS", -1)
        disk.setattr(os, "fsync", full)
        assert re.search(r"cannot write o.*: No space left.* is kept in o", hivabm("run e.toml --out o", status=1).err)
    (tmp_path / "other.toml").write_text(EXPERIMENT.replace("0.1", "0.2"))
    assert "differs from this in the experiment" in hivabm("run other.toml --out o", status=2).err
    assert "resuming" in hivabm("run e.toml --out o").err
    assert_same_as_an_unbroken_run(out)


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot delete an open file")
def test_a_run_that_opened_the_lock_earlier_still_keeps_others_out(tmp_path):
    import fcntl

    with locks.locked(tmp_path):
        rival = next(tmp_path.iterdir()).open("w")
    with rival:
        fcntl.flock(rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(ode.InputError, match="another run is writing"), locks.locked(tmp_path):
            pass


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


WITHOUT_HIVABM = "sys.modules.update(abm=None, ode_reference=None, experiments=None)"


def dask(role, *arguments, setup="pass"):
    program = f"import sys; {setup}; from distributed.cli.dask_{role} import main; main()"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    return [sys.executable, "-c", program, *arguments, *local]


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, which has no hivabm, and a way to start workers. Their log is apart from the run's."""
    distributed = pytest.importorskip("distributed")
    (tmp_path / "e.toml").write_text(EXPERIMENT)
    (home := tmp_path / "cluster").mkdir()
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"

    def worker(setup="pass"):
        return running(dask("worker", address, "--nthreads", "1", "--no-nanny", setup=setup), home)

    with running(dask("scheduler", "--port", str(port), setup=WITHOUT_HIVABM), home) as scheduler:
        distributed.Client(address, timeout=120).close()
        yield SimpleNamespace(address=address, scheduler=scheduler, worker=worker)


def only_error(stderr):
    (line,) = (line for line in stderr.splitlines() if "has no workers" not in line)
    assert line.startswith("error: ")
    return line


@pytest.mark.slow
@pytest.mark.parametrize(
    "setup",
    [
        pytest.param(WITHOUT_HIVABM, id="none"),
        pytest.param("import abm.running.cluster as c; del c.run_on_worker", id="release 1"),
        pytest.param("import abm.running.cluster as c; c.source_digest = str", id="other source"),
    ],
)
def test_a_worker_without_this_hivabm_gets_one_line(cluster, tmp_path, setup):
    with cluster.worker(setup):
        run = run_apart("run", "e.toml", "--out", "o", "--scheduler", cluster.address, cwd=tmp_path)
    assert "install the same version of hivabm" in only_error(run.stderr)
    assert run.returncode == 2


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["kill", "terminate"])
def test_a_scheduler_that_dies_gets_one_line_and_the_run_goes_on(cluster, hivabm, tmp_path, stop):
    with (
        cluster.worker(),
        running(command("run", "e.toml", "--out", "o", "--scheduler", cluster.address), tmp_path) as run,
    ):
        wait_for_chunks(2, tmp_path / "o", run)
        getattr(cluster.scheduler, stop)()
        assert run.wait(240) == 1
    assert "Dask scheduler is lost" in only_error((tmp_path / "log").read_text())
    kept = chunks(tmp_path / "o")
    assert f"already done: {6 * kept} of 240 runs" in hivabm("run e.toml --out o").err
    assert_same_as_an_unbroken_run(tmp_path / "o")


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, tmp_path):
    from distributed import Client

    address = cluster.address
    with cluster.worker() as doomed, cluster.worker(), Client(address, timeout=120) as client:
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
        data = pd.DataFrame({"t": [5, 10, 20], "H": [7, 16, 66]})
        asked = {"time": "t", "observe": {"H": "H"}, "vary": {"beta": (0.1, 1)}, "replicates": 2, "rng": 1}
        here, there = (experiments.fit(model, data, **asked, scheduler=s).findings for s in (None, client))
        assert here == there
        here, there = (experiments.extinction(model, takeoff=9, rng=1, scheduler=s).tables for s in (None, client))
        assert here["extinction"].equals(there["extinction"])
