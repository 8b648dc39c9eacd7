"""Whatever state the cache is in, a function gives its own answer, and the next run finds the cache whole."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.codegen import JITCPUCodegen

from ode_reference import Note
from ode_reference.compiling import cache, jit
from tests.support import ROOT, run_apart


def double(x):
    return x + x


def square(x):
    return x * x


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "cache_folder", lambda _: tmp_path / "engine")
    return tmp_path / "engine"


def compilations():
    """How many of three entries a new run has to compile."""
    doubled, squared = jit.entry(double), jit.entry(square)
    assert (doubled(3), doubled(1.25), squared(3)) == (6, 2.5, 9)
    return doubled.stats.cache_misses.total() + squared.stats.cache_misses.total()


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda own, other: b"", id="empty"),
        pytest.param(lambda own, other: own[: len(own) // 2], id="cut short"),
        pytest.param(lambda own, other: bytes(len(own)), id="zeroed"),
        pytest.param(lambda own, other: own[:500] + bytes([own[500] ^ 1]) + own[501:], id="one bit"),
        pytest.param(lambda own, other: other, id="swapped"),
    ],
)
def test_damage_is_a_miss_and_heals(folder, damage):
    assert compilations() == 3
    files = {path: path.read_bytes() for path in folder.glob("*.code")}
    for path, other in itertools.pairwise([*files, next(iter(files))]):
        path.write_bytes(damage(files[path], files[other]))
        path.with_suffix(".partial").write_bytes(b"left by a killed run")
    assert [compilations(), compilations()] == [3, 0]
    assert not list(folder.glob("*.partial"))


@pytest.mark.parametrize(
    "difference",
    [
        (JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor")),
        (sys, "version", "3.99.0"),
        (numba, "__version__", "9.0"),
        (numba.config, "BOUNDSCHECK", 1),
    ],
    ids=lambda difference: difference[1],
)
def test_unlike_machines_share_a_folder_but_no_code(folder, monkeypatch, difference):
    assert compilations() == 3
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(*difference)
        assert [compilations(), compilations()] == [3, 0]
    assert compilations() == 0


def test_code_from_another_version_of_the_source_is_not_loaded(folder, monkeypatch):
    compilations()
    newer = shutil.copytree(folder, folder.with_name("newer"))
    monkeypatch.setattr(jit, "cache_folder", lambda _: newer)
    assert compilations() == 3


def test_it_is_kept_without_any_lock(folder):
    assert [compilations(), compilations()] == [3, 0]
    assert {path.suffix for path in folder.iterdir()} == {".code"}


def test_a_rival_that_writes_meanwhile_leaves_a_whole_file(tmp_path, monkeypatch):
    path, write = tmp_path / "f.code", Path.write_bytes

    def overtaken(partial, content):
        monkeypatch.setattr(Path, "write_bytes", write)
        with partial.open("wb", buffering=0) as file:
            file.write(content[:2])
            cache._write(path, b"the rival's")
            file.write(content[2:])

    monkeypatch.setattr(Path, "write_bytes", overtaken)
    cache._write(path, b"my own")
    assert [own.read_bytes() for own in tmp_path.iterdir()] == [b"the rival's"]


@pytest.mark.parametrize(("step", "number"), [("write_bytes", errno.ENOSPC), ("mkdir", errno.EROFS)])
def test_a_full_or_read_only_disk_gets_a_note(folder, monkeypatch, step, number):
    with monkeypatch.context() as disk:
        disk.setattr(Path, step, failing(OSError(number, os.strerror(number))))
        with pytest.warns(Note, match=os.strerror(number)):
            assert compilations() == 3
    assert [compilations(), compilations()] == [3, 0]


def test_it_runs_with_no_folder_to_write_in(monkeypatch):
    monkeypatch.setattr(Path, "mkdir", failing(OSError(errno.EROFS, "read-only")))
    monkeypatch.setattr(jit, "cache_folder", cache.cache_folder.__wrapped__)
    assert [compilations(), compilations()] == [3, 3]


RIVAL = """
import sys
from ode_reference.compiling.jit import entry

@entry
def double(x):
    return x + x

print("ready", flush=True)
sys.stdin.read()
for value in (3, 1.25, 2j)[:: int(sys.argv[1])]:
    assert double(value) == 2 * value
print(double.stats.cache_misses.total())
"""


@pytest.mark.slow
def test_first_runs_at_once(tmp_path):
    def race(*directions):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        options = {"cwd": ROOT, "env": environment, "stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        rivals = [subprocess.Popen([sys.executable, "-c", RIVAL, way], **options) for way in directions]
        for rival in rivals:
            rival.stdout.readline()
        for rival in rivals:
            rival.stdin.close()
        assert [rival.wait(240) for rival in rivals] == [0] * len(rivals)
        return sum(int(rival.stdout.read()) for rival in rivals)

    assert race("1", "-1", "1", "-1") >= 3
    assert race("1") == 0


def test_without_the_compiler_one_line_says_what_to_do(tmp_path):
    refused = run_apart("simulate", "james2017", cwd=tmp_path, NUMBA_DISABLE_JIT="1")
    (line,) = refused.stderr.splitlines()
    assert refused.returncode == 2
    assert "NUMBA_DISABLE_JIT" in line
