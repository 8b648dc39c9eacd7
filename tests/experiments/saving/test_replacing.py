"""One whole set of results survives whatever happens while they are replaced."""

import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import experiments
from experiments.saving import folders
from experiments.saving.replacing import whole_set

OLD = {"a.csv": "old", "gone.csv": "old", "summary.csv": "old"}
NEW = {"a.csv": "new", "more.csv": "new", "summary.csv": "new"}
OLD, NEW = (own | {"run.json": json.dumps({"files": list(own)})} for own in (OLD, NEW))
MINE = {"notes.txt": "mine"}


def save(folder, texts):
    folders.write_all(
        folder, {name: lambda path, text=text: path.write_text(text) for name, text in texts.items()}, True
    )


def held(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*") if path.is_file()}


@pytest.fixture
def folder(tmp_path):
    save(tmp_path / "o", OLD)
    (tmp_path / "o/notes.txt").write_text("mine")
    return tmp_path / "o"


def open_in_excel(monkeypatch, path):
    """On Windows, it can be neither deleted, renamed nor replaced."""
    for real in (os.unlink, os.rename, os.replace):

        def refusing(*paths, real=real, **more):
            if path.absolute() in (Path(own).absolute() for own in paths):
                raise PermissionError(errno.EACCES, "in use by another process")
            return real(*paths, **more)

        monkeypatch.setattr(os, real.__name__, refusing)


@pytest.mark.parametrize("name", OLD)
def test_a_file_that_is_open_leaves_both_sets_whole(folder, monkeypatch, name):
    with monkeypatch.context() as windows:
        open_in_excel(windows, folder / name)
        with pytest.raises(PermissionError, match=f"cannot replace .*{name}: in use"):
            save(folder, NEW)
    assert (held(folder), held(folder / "new-results")) == (OLD | MINE, NEW)
    save(folder, NEW)
    assert {path.name for path in folder.iterdir()} == {*NEW, *MINE, ".hivabm.lock"}


def test_other_results_that_could_not_be_put_in_place_stay(folder, monkeypatch):
    with monkeypatch.context() as windows:
        open_in_excel(windows, folder / "a.csv")
        with pytest.raises(PermissionError):
            save(folder, NEW)
    save(folder, NEW | {"a.csv": "newer"})
    assert held(folder / "new-results") == NEW


def without_links(*_):
    raise OSError(errno.EPERM, "not permitted")


@pytest.mark.parametrize("links", [True, False])
def test_a_kill_at_any_moment(folder, tmp_path, monkeypatch, links):
    """A copy of the folder before each change to it is what a kill would leave."""
    monkeypatch.setattr(os, "fsync", lambda _: None)
    if not links:
        monkeypatch.setattr(os, "link", without_links)
    numbers, moments = itertools.count(), []
    with monkeypatch.context() as watched:
        for name in ("unlink", "rename", "replace", "link", "rmdir"):
            real = getattr(os, name)

            def copying(*paths, real=real, **more):
                moments.append(shutil.copytree(folder, tmp_path / str(next(numbers))))
                return real(*paths, **more)

            watched.setattr(os, name, copying)
        save(folder, NEW)
    assert any(whole_set(moment) != moment for moment in moments)
    for moment in moments:
        found = held(whole_set(moment)) | MINE
        assert found in (OLD | MINE, NEW | MINE)
        assert not (moment / "run.json").exists() or held(moment) in (OLD | MINE, NEW | MINE)
        with folders.writing(moment):
            assert held(moment) == found
        assert {path.name for path in moment.iterdir()} == {*found, ".hivabm.lock"}


def test_a_full_disk_names_the_file(folder):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(OSError, match=r"cannot write .*o.summary\.csv: No space"):
        folders.write_all(folder, {"a.csv": Path.touch, "summary.csv": full}, True)
    assert {path.name for path in folder.iterdir()} == {*OLD, *MINE, ".hivabm.lock"}
    assert held(folder) == OLD | MINE


def test_a_folder_is_never_replaced_by_a_file(folder):
    (folder / "more.csv").mkdir()
    with pytest.raises(ValueError, match="a folder has that name"):
        save(folder, NEW)


@pytest.mark.parametrize(("command", "name"), [("ode james2017 --points 4", "ode.csv"), ("plot o", "b.png")])
def test_the_command_says_which_file_and_where_the_new_results_are(hivabm, tmp_path, monkeypatch, command, name):
    numbers = itertools.count()
    monkeypatch.setattr(experiments.Results, "figures", lambda _: dict.fromkeys("ab", Figure()))
    monkeypatch.setattr("experiments.showing.style.save_figure", lambda _, path: path.write_text(str(next(numbers))))
    hivabm("ode james2017 --points 3 --out o")
    before = held(tmp_path / "o")
    open_in_excel(monkeypatch, Path("o", name))
    said = hivabm(command, "--out o --force", status=1).err
    assert f"error: cannot replace {Path('o', name)}: in use" in said
    assert f"The new results are all in {Path('o/new-results')}" in said
    assert held(tmp_path / "o") == before
    assert held(tmp_path / "o/new-results")["b.png"] == "3"
