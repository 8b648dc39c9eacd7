import sys
import warnings
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from experiments.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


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
