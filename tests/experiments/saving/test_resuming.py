"""An interrupted command goes on from its finished work, and only from its own."""

import errno
import json
import os
import shutil
import threading
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import experiments
import ode_reference as ode
from abm.contacts.arrangement import Contacts
from abm.replicates.events import as_objects
from abm.running.job import Job
from abm.running.pools import open_pool
from abm.running.work import Work
from experiments.saving import packing
from experiments.saving.journal import Journal
from experiments.saving.keeping import Keeper, kept_by
from experiments.studies.fit.search import Point
from ode_reference.errors import note, recorded_notes

SIMULATE = "simulate james2017 --population 60 --points 3 --t-end 5 --replicates 8"
FIT = "fit james2017 d.csv --population 300 --time t --observe H=H --vary beta=0.1:1 --replicates 4 --points 3"
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def _inputs(tmp_path, monkeypatch):
    monkeypatch.setattr(experiments.Results, "figures", lambda _: {})  # drawn in other tests
    (tmp_path / "d.csv").write_text("t,H\n5,7\n10,16\n20,66\n")
    (tmp_path / "g.csv").write_text("a,b\n" + "".join(f"p{k},p{(k + 1) % 40}\n" for k in range(40)))
    (tmp_path / "e.toml").write_text('model = "james2017"\npopulation = 60\npoints = 3\nt_end = 5\nreplicates = 8\n')


@pytest.fixture
def tasks(monkeypatch):
    """The places of the tasks that have been computed. Ctrl-C comes when there are `stop_at` of them."""

    class Tasks(list):
        stop_at = None

    seen, add = Tasks(), Journal.add

    def counting(self, place, digest, value, unit="", amount=0):
        add(self, place, digest, value, unit, amount)
        if amount:
            seen.append(place)
            if len(seen) == seen.stop_at:
                raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "add", counting)
    return seen


@pytest.fixture
def stopped(hivabm, tasks):
    def stop(*command, after=3):
        tasks.stop_at = len(tasks) + after
        return hivabm(*command, status=130).err

    return stop


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.name != ".hivabm.lock"}


@pytest.mark.parametrize(
    "command",
    [
        SIMULATE,
        pytest.param(f"{SIMULATE} --replicates 300", marks=slow),  # which one worker and three would cut differently
        pytest.param("simulate james2017 --network g.csv --events --t-end 5 --points 3", marks=slow),
        pytest.param(
            "simulate couples --population 100 --network partnerships:0.9,0.55,3 --events --t-end 1", marks=slow
        ),
        pytest.param(f"{SIMULATE} --engine mesa --events", marks=slow),
        pytest.param("converge james2017 --population 50,100 --points 3 --replicates 4", marks=slow),
        pytest.param(
            "extinction james2017 --r0 1,2 --population 30 --takeoff 4 --replicates 9 --precision 0.3", marks=slow
        ),
        pytest.param("extinction james2017 --r0 1,2 --population 12 --takeoff 3 --replicates 4 --exact", marks=slow),
        pytest.param(f"{FIT} --starts 4 --posterior 10 --steps 20", marks=slow),
        pytest.param("run e.toml", marks=slow),
    ],
)
def test_the_same_command_goes_on_to_the_bytes_of_an_unbroken_one(hivabm, stopped, tasks, tmp_path, command):
    assert "and the same command goes on from it" in stopped(command, "--workers 1")
    assert "resuming in" in stopped(command, "--workers 1", after=1)
    resumed = hivabm(command, "--workers 3")
    (folder,), computed = (tmp_path / "results").iterdir(), list(tasks)
    assert "done again" not in resumed.err
    assert len(computed) == len(set(computed)) > 4

    seed = json.loads((folder / "run.json").read_bytes())["seed"]
    with (tmp_path / "e.toml").open("a") as file:
        file.write(f"seed = {seed}")
    unbroken = hivabm(command, "--workers 1 --out whole", "" if "e.toml" in command else f"--seed {seed}")
    assert files(folder) == files("whole")
    assert resumed.out == unbroken.out
    assert len(tasks) == 2 * len(computed)


def test_the_notes_of_kept_tasks_are_given_again(stopped, hivabm, monkeypatch):
    run = Job.run
    monkeypatch.setattr(Job, "run", lambda job, batch, beat: note(f"of {batch.start}") or run(job, batch, beat))
    stopped(SIMULATE, "--out o")
    assert "already done: 3 runs" in hivabm(SIMULATE, "--out o").err
    assert [line for line in experiments.load_results("o").warnings if "of " == line[:3]] == [
        f"of {k}" for k in range(8)
    ]


def test_another_commands_work_is_neither_used_nor_lost(stopped, hivabm, tasks, tmp_path, monkeypatch):
    stopped(SIMULATE, "--seed 1 --out o")
    for change, named in {
        "--seed 2": "seed",
        "": "seed",
        "--seed 1 --set beta=0.31": "model",
        "--seed 1 --points 4": "points",
    }.items():
        assert f"(3 runs) that differs from this in {named}." in hivabm(SIMULATE, change, "--out o", status=2).err
    with monkeypatch.context() as newer:
        newer.setattr("experiments.saving.fingerprints.digest_of_code", lambda _: "other")
        assert "in hivabm's code" in hivabm(SIMULATE, "--seed 1 --out o", status=2).err
    hivabm(SIMULATE, "--points 0 --out o --force", status=2)
    assert "will be discarded" in stopped(SIMULATE, "--seed 2 --out o --force", after=1)
    assert "already done: 3 runs" in stopped(SIMULATE, "--seed 1 --out o", after=1)
    hivabm(SIMULATE, "--seed 2 --out o --force")
    assert [path.name for path in tmp_path.glob("o/.*")] == [".hivabm.lock"]


@slow
@pytest.mark.parametrize(
    ("command", "file", "row", "named"),
    [(FIT, "d.csv", "25,90\n", "data"), ("simulate james2017 --network g.csv", "g.csv", "p1,p5\n", "graph")],
)
def test_a_changed_file_starts_afresh_and_says_so(stopped, tmp_path, command, file, row, named):
    stopped(command, "--workers 1")
    (tmp_path / file).write_text((before := (tmp_path / file).read_text()) + row)
    said = stopped(command, "--workers 1")
    assert f"differs from this in {named}. That is left as it is" in said
    assert "resuming" not in said
    (tmp_path / file).write_text(before)
    assert "james2017 with the seed" in stopped(command, "--workers 1", after=1)  # and not james2017-2


@pytest.mark.parametrize("where", ["", "--out a/b"])
def test_bad_input_leaves_no_folder(hivabm, tmp_path, monkeypatch, where):
    hivabm(SIMULATE, "--points 0", where, status=2)
    monkeypatch.setattr("experiments.studies.simulate.study.check_runs", lambda *_: ode.load_model("found late"))
    hivabm(SIMULATE, where, status=2)
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]


@slow
def test_a_stop_between_saving_and_clearing_up_needs_no_force(hivabm, tasks, monkeypatch):
    def stop(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as early:
        early.setattr("experiments.saving.unfinished._remove", stop)
        hivabm(SIMULATE, "--out o", status=130)
    hivabm(SIMULATE, "--out o")
    assert len(tasks) == 8
    assert "already has results" in hivabm(SIMULATE, "--out o", status=2).err


def test_a_slip_on_resuming_loses_nothing(stopped, hivabm):
    stopped(SIMULATE)
    hivabm(SIMULATE, "--workers 5000", status=2)
    assert "already done: 3 runs" in stopped(SIMULATE, after=1)


@slow
def test_runs_on_a_posteriors_draws_go_on_only_with_the_same_draws(stopped, hivabm, tmp_path):
    hivabm(FIT, "--starts 2 --posterior 8 --steps 20 --workers 1 --out f")
    stopped(SIMULATE, "--posterior f --seed 1 --out o")
    shutil.copytree("f", "g")
    draws = pd.read_csv("g/posterior.csv")
    draws.assign(beta=draws["beta"] * 1.01).to_csv("g/posterior.csv", index=False)
    assert "differs from this in posterior" in hivabm(SIMULATE, "--posterior g --seed 1 --out o", status=2).err
    assert "already done: 3 runs" in hivabm(SIMULATE, "--posterior f --seed 1 --out o").err
    hivabm(SIMULATE, "--posterior f --seed 1 --out whole")
    assert files("o") == files("whole")


@slow
def test_a_fitted_model_goes_on_with_its_own_contacts(stopped, hivabm, tmp_path):
    (tmp_path / "d.csv").write_text("t,H\n5,2\n10,3\n20,4\n")
    fit = "fit james2017 d.csv --time t --observe H=H --vary beta=0.1:1 --starts 1 --replicates 0 --workers 1"
    hivabm(fit, "--network g.csv --turnover 1 --out f")
    simulate = "simulate f/fitted.toml --points 3 --t-end 5 --replicates 8 --seed 1"
    stopped(simulate, "--out o")
    assert "differs from this in turnover" in hivabm(simulate, "--turnover 0 --out o", status=2).err
    assert "already done: 3 runs" in hivabm(simulate, "--out o").err
    hivabm(simulate, "--out whole")
    assert files("o") == files("whole")


@slow
def test_a_repeat_goes_on(stopped, hivabm):
    hivabm(SIMULATE, "--out o")
    stopped("run o/run.json")
    assert "already done: 3 runs" in hivabm("run o/run.json").err
    assert files("results/o-again") == files("o")


@slow
def test_python_goes_on_with_out(tasks, tmp_path):
    def call(**more):
        sizes, rng = (size for size in (50, 100)), np.random.default_rng(1)
        return experiments.converge("james2017", populations=sizes, points=3, replicates=4, rng=rng, **more)

    tasks.stop_at = 5
    with pytest.raises(KeyboardInterrupt):
        call(out=tmp_path / "o")
    with pytest.warns(ode.Note, match="already done: 5 runs"):
        resumed = call(out=tmp_path / "o")
    assert resumed.record == call().record == experiments.load_results(tmp_path / "o").record
    assert resumed.tables["convergence"].equals(call().tables["convergence"])
    with pytest.raises(ode.InputError, match="`force` goes with `out`"):
        call(force=True)


@pytest.mark.skipif(os.name != "posix", reason="stands in for POSIX's locks")
@pytest.mark.parametrize(
    ("refusal", "command"), [(errno.ENOSYS, SIMULATE), pytest.param(errno.ENOLCK, "run e.toml", marks=slow)]
)
def test_another_machine_goes_on_where_the_disk_has_no_locks(stopped, hivabm, tmp_path, monkeypatch, refusal, command):
    def refuse(*_):
        raise OSError(refusal, os.strerror(refusal))

    monkeypatch.setattr("fcntl.flock", refuse)
    stopped(command, "--out first/o")
    (tmp_path / "first/o/.hivabm.lock").write_text("4321\nanother-host\n")  # what filelock leaves after a kill
    shutil.move(tmp_path / "first", tmp_path / "second")
    monkeypatch.setattr("platform.python_version", lambda: "3.11.0")
    said = hivabm(command, "--out second/o").err
    assert "no file locks" in said
    assert "already done: 3" in said


def test_release_2s_unfinished_run_is_named_and_can_be_discarded(hivabm, tmp_path):
    (home := tmp_path / "o/.hivabm-unfinished").mkdir(parents=True)
    (home / "experiment.json").write_text('{"fingerprint": "0a", "seed": 1}')
    np.save(home / "0-0-counts.npy", np.zeros(3))
    assert "of an earlier version" in hivabm("run e.toml --out o", status=2).err
    hivabm(SIMULATE, "--out o --force")
    assert not home.exists()


def test_damage_costs_only_the_entries_that_it_touches(tmp_path):
    journal = Journal(tmp_path)
    for k in range(3):
        journal.add((0, k), "d", np.full(20, 65 + k), "run", 1)
    journal.close()
    (path,) = tmp_path.glob("*.tasks")
    whole = path.read_bytes()
    for size in range(0, len(whole), 7):
        path.write_bytes(whole[:size])
        assert Journal(tmp_path).done["run"] == sum(bytes([65 + k]) * 20 in whole[:size] for k in range(3))
    path.write_bytes(whole.replace(b"BBB", b"BCB"))
    assert [Journal(tmp_path).digest_at((0, k)) for k in range(3)] == ["d", None, "d"]


def test_values_come_back_as_they_were():
    table = pd.DataFrame(
        {"who": as_objects([7, "7", None, (1, 2)]), "state": pd.Categorical(["S", None, "I", "S"]), "t": 0.1}
    )
    ranges = [np.array(ends) for ends in ([0, 255], [0, 256], [-1, 127], [-1, 128], [-129, 0], [-(2**63), 2**63 - 1])]
    arrays = [*ranges, np.arange(6.0).reshape(2, 3).T, np.empty((0, 2), int), np.ones(2, [("a", "f8"), ("b", "i4")])]
    stored = bytearray()
    text = json.dumps(packing.pack((table, arrays, Point(np.float64(0.1), {"a": -np.inf})), stored))
    back, arrays_back, point = packing.unpack(json.loads(text), bytes(stored))
    pd.testing.assert_frame_equal(back, table)
    assert back["who"].tolist() == [7, "7", None, (1, 2)]
    for then, now in zip(arrays, arrays_back, strict=True):
        np.testing.assert_array_equal(now, then, strict=True)
        assert np.isfortran(now) == np.isfortran(then)
    assert repr(point) == repr(Point(np.float64(0.1), {"a": -np.inf}))


@pytest.mark.parametrize("packed", [["record", "os", "system", "exit"], ["array", 0, ["tuple", 1], "|O", "|O", "C"]])
def test_a_strangers_folder_can_name_no_code(packed):
    with pytest.raises(ValueError, match=r"cannot (hold|create)"):
        packing.unpack(packed, bytes(8))


@dataclass(frozen=True, eq=False)
class Waiting(Work):
    """Replicate 0 waits for the event."""

    event: threading.Event = field(compare=False)

    def new_runner(self):
        return None

    def run(self, replicates, heartbeat):
        assert replicates.start or self.event.wait(60)
        return self.seed


def test_a_task_is_kept_without_waiting_for_the_one_before_it(tmp_path, tasks):
    work, tasks.stop_at = Waiting(None, Contacts(), 1, threading.Event()), 2
    with kept_by(Keeper(Journal(tmp_path))), open_pool(2) as pool, pytest.raises(KeyboardInterrupt):
        list(pool.run((work, range(k, k + 1)) for k in range(3)))
    work.event.set()
    assert sorted(task for _, task in tasks) == [1, 2]


def test_a_task_that_asks_for_something_else_is_done_again(tmp_path):
    for seed in (1, 2):
        with recorded_notes() as notes, kept_by(Keeper(Journal(tmp_path))), open_pool(1) as pool:
            assert list(pool.run([(Waiting(None, Contacts(), seed, None), range(1, 2))])) == [seed]
        assert not notes
