import os
import sys
import warnings
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

import abm
import experiments
import ode_reference as ode
from experiments.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


def pytest_configure():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which have a core each


@pytest.fixture
def hivabm(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder. It must end with `status`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        words = [word for item in arguments for word in (item.split() if isinstance(item, str) else [str(item)])]
        monkeypatch.setattr(sys, "argv", ["hivabm", *words])
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            with pytest.raises(SystemExit) as ending:
                main()
        out, err = capsys.readouterr()
        assert ending.value.code == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def theory_alone(monkeypatch):
    """For tests of theory's own numbers: `ode` and `analyze` skip the seconds of runs that measure its gap."""
    for study in ("ode", "analyze"):
        monkeypatch.setattr(f"experiments.studies.{study}.study.check_network_ode", lambda *_: {})
    monkeypatch.setattr("experiments.studies.analyze.study.check_growth", lambda *_: [])


@pytest.fixture(scope="session", autouse=True)
def _compile_in_shares():
    """Or each of pytest's workers would compile everything."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        return
    model = ode.load_model("james2017").with_population(20)
    with warnings.catch_warnings(action="ignore"):
        if os.environ["PYTEST_XDIST_WORKER"] == "gw0":
            abm.simulate(model, "regular:2", replicates=1)
            experiments.extinction(model, "regular:2", populations="inf", takeoff=2, replicates=1)
        else:
            abm.simulate(model, replicates=1)
            experiments.ode(model, "regular:2")
