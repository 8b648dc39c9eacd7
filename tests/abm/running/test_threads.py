"""How many threads run, and that each keeps its notes to itself."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

import loky
import pytest
from loky.backend import context
from threadpoolctl import threadpool_info

from abm.options import DEFAULT_RULES
from abm.running.cluster import run_on_worker
from abm.running.job import make_job
from abm.running.pools import open_pool
from abm.running.provenance import source_digest
from abm.running.work import Work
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


def probe():
    """Work that reports its BLAS's threads. The class is local, so that it travels whole to a worker."""

    class Probe(Work):
        frees_the_interpreter = False

        def run(self, replicates, heartbeat):
            return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    job = make_job("james2017", None, DEFAULT_RULES, {}, 1)
    return Probe(job.model, job.contacts, 1)


@pytest.mark.slow
def test_a_process_has_one_blas_thread_and_is_stopped_without_pgrep(monkeypatch, tmp_path):
    if not probe().run(None, None):
        pytest.skip("this BLAS does not tell its threads")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.setenv("PATH", str(tmp_path))
    with warnings.catch_warnings(record=True) as heard, open_pool(2) as pool:
        assert list(pool.run([(probe(), range(1))])) == [{1}]
    assert not [warning for warning in heard if "psutil" in str(warning.message)]


@pytest.mark.slow
def test_a_dask_worker_has_one_blas_thread():
    if not (work := probe()).run(None, None):
        pytest.skip("this BLAS does not tell its threads")
    order = source_digest(), BytesIO(pytest.importorskip("cloudpickle").dumps(work)), None, range(1)

    def worker():
        with ThreadPoolExecutor(3) as threads:
            return [pickle.loads(answer)[0] for answer in threads.map(run_on_worker, [order] * 9)]

    with loky.ProcessPoolExecutor(1, env={"OPENBLAS_NUM_THREADS": "2"}) as process:
        assert process.submit(worker).result() == [{1}] * 9
