import pytest

import ode_reference as ode


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8", **options):
        (tmp_path / "model.txt").write_text(text, encoding=encoding)
        return ode.load_model(tmp_path / "model.txt", **options)

    return from_text
