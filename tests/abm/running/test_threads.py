"""How many threads run, and that each keeps its notes to itself."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from loky.backend import context

from abm.running.pools import open_pool
from ode_reference.errors import Note, held_notes, note


def test_the_default_workers_keep_to_a_containers_quota(monkeypatch):
    monkeypatch.setattr(context, "_cpu_count_cgroup", lambda _: 1)
    with open_pool(None) as default, open_pool(3) as chosen:
        assert (default.size, chosen.size) == (1, 3)


def test_holding_notes_back_silences_no_other_thread_and_no_later_note():
    def speak():
        with held_notes() as held, ThreadPoolExecutor(1) as other:
            note("held")
            other.submit(note, "elsewhere").result()
        note("later")
        return held

    with pytest.warns(Note) as shown:
        assert speak() == ["held"]
    assert [str(warning.message) for warning in shown] == ["elsewhere", "later"]
