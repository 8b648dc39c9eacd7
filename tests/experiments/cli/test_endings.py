"""However a command ends, --json gives one JSON object, and nobody prints a traceback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

import experiments
from experiments.saving.journal import Journal
from tests.support import ROOT, command

FIT = "fit james2017 d.csv --population 300 --time t --observe H=H --vary beta=0.1:1 --replicates 2 --json"
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX's signals and devices")
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def strictly(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [("analyze nothing", "nothing"), ("analyze james2017 --sedd 1", "--sedd"), ("fit", "Missing")],
)
def test_bad_input(hivabm, arguments, words):
    ended = hivabm(arguments, "--json", status=2)
    assert words in strictly(ended.out)["error"]
    assert words in ended.err


def test_prints_and_numbers_that_json_lacks(hivabm, monkeypatch):
    def study(*_, **__):
        print("from a library")
        return experiments.Results({"findings": {"a": [float("nan"), 1.5], "b": {"c": float("inf")}}}, {})

    monkeypatch.setattr(experiments, "network", study)
    ended = hivabm("network regular:2 --json")
    assert strictly(ended.out) == {"a": [None, 1.5], "b": {"c": None}}
    assert ended.err == "from a library\n"


def test_findings_that_could_not_be_saved_are_still_given(hivabm, monkeypatch):
    def full(*_, **__):
        raise OSError("no room")

    monkeypatch.setattr(experiments.Results, "save", full)
    answer = strictly(hivabm("network regular:2 --population 10 --json --out o", status=1).out)
    assert (answer["error"], answer["mean_degree"]) == ("no room", 2)


class Finalised:
    def __del__(self):
        raise KeyboardInterrupt


def swallowed(*_, **__):
    Finalised()
    for _ in range(6000):
        time.sleep(0.01)


def disguised(*_, **__):
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt as stop:
        raise SystemError("returned a result with an exception set") from stop


@pytest.mark.skipif(signal.getsignal(signal.SIGINT) == signal.SIG_IGN, reason="Ctrl-C is ignored in the background")
@pytest.mark.parametrize("study", [swallowed, disguised])
def test_ctrl_c_inside_a_library(hivabm, monkeypatch, study):
    monkeypatch.setattr(experiments, "network", study)
    ended = hivabm("network regular:2 --json", status=130)
    assert (strictly(ended.out), ended.err) == ({"error": "interrupted"}, "interrupted\n")


NOISY = """
import ctypes, os, subprocess, sys, experiments
from experiments.cli import main
real = experiments.network
def network(*arguments, **keywords):
    os.write(1, b"direct\\n")
    ctypes.CDLL(None).printf(b"buffered until the exit\\n")
    subprocess.run([sys.executable, "-c", "print('from a worker')"])
    return real(*arguments, **keywords)
experiments.network = network
main()
"""


@pytest.mark.slow
@posix
def test_libraries_and_workers_that_write_to_the_descriptor():
    arguments = [sys.executable, "-c", NOISY, "network", "regular:2", "--population", "10", "--json"]
    ended = subprocess.run(arguments, env=ENVIRONMENT, capture_output=True, text=True, timeout=280)
    assert strictly(ended.stdout)["mean_degree"] == 2
    assert {*ended.stderr.splitlines()} == {"direct", "buffered until the exit", "from a worker"}


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_an_export_to_a_full_disk():
    with open("/dev/full", "w") as full:
        ended = subprocess.run(
            command("models", "james2017", "--toml"), env=ENVIRONMENT, stdout=full, stderr=subprocess.PIPE, timeout=280
        )
    assert (ended.returncode, ended.stderr) == (1, b"error: cannot write to standard output: No space left on device\n")


@pytest.mark.slow
@posix
def test_a_fit_goes_on_after_every_kind_of_stop(hivabm, tmp_path):
    (tmp_path / "d.csv").write_text("t,H\n5,7\n10,16\n20,66\n")
    fit = [*FIT.split(), "--starts", "120"]

    def done():
        return sum(Journal(home).done.total() for home in tmp_path.glob("results/*/.hivabm-unfinished/*"))

    def workers(process):
        with suppress(psutil.Error):
            return [own for own in psutil.Process(process.pid).children() if "LokyProcess" in " ".join(own.cmdline())]

    def ctrl_c(process):
        os.killpg(process.pid, signal.SIGINT)  # a terminal sends it to the workers too

    def ctrl_c_to_starting_workers(process):
        for _ in range(5):
            time.sleep(0.1)
            for own in workers(process):
                own.send_signal(signal.SIGINT)
        ctrl_c(process)

    stops = [
        (ctrl_c_to_starting_workers, 0, 130, "interrupted"),
        (ctrl_c, 2, 130, "the same command goes on"),
        (subprocess.Popen.terminate, 2, 143, "the same command goes on"),
        (lambda process: workers(process)[0].kill(), 2, 1, "a worker process died"),
        (lambda process: os.killpg(process.pid, signal.SIGKILL), 2, -9, None),
    ]
    for stop, tasks, status, words in stops:
        wanted, deadline = done() + tasks, time.monotonic() + 240  # so that a fault cannot hang the tests
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command(*fit, "--workers", 2), env=ENVIRONMENT, process_group=0, **pipes) as process:
            try:
                while not workers(process) or done() < wanted:
                    assert process.poll() is None
                    assert time.monotonic() < deadline
                    time.sleep(0.02)
                stop(process)
                out, err = process.communicate(timeout=120)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
        assert process.returncode == status, err
        if words:
            assert words in strictly(out)["error"]
            assert len([line for line in err.splitlines() if not line.startswith("note: resuming")]) == 1, err

    kept = done()
    resumed = hivabm(*fit, "--workers 1")
    assert f"already done: {kept} fitting tasks" in resumed.err
    (folder,) = (tmp_path / "results").iterdir()
    seed = json.loads((folder / "run.json").read_bytes())["seed"]
    assert strictly(hivabm(*fit, "--workers 1 --out whole --seed", seed).out) == strictly(resumed.out)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == {
        path.name: path.read_bytes() for path in tmp_path.glob("whole/*")
    }
