"""The commands and the Python in the docs run as they are printed, and their links lead somewhere."""

import re
import shlex
from collections import UserString  # which the fixture does not split at spaces

import pandas as pd
import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def has_examples(page):
    runnable = re.search(r"```(python|toml)|```sh\n(.*/)?hivabm ", page.read_text("utf-8"))
    return runnable and page.stem not in ("tutorial", "dashboard")  # those have tests of their own


def follow(page, hivabm, folder):
    """Returns what the commands printed."""
    printed = []
    for kind, name, body in re.findall(r'(?ms)^```(\w+)(?: title="(.*?)")?\n(.*?)^```', page.read_text("utf-8")):
        if name:
            (folder / name).write_text(body, "utf-8")
        elif kind == "toml":
            (folder / "shown.toml").write_text(body, "utf-8")
            hivabm("run shown.toml" if "[[scenario]]" in body else "ode shown.toml")
        elif kind == "python":
            exec(body, {"__name__": "docs"})
        elif kind == "sh":
            lines = re.findall(r"(?m)(?:^|/)hivabm (.*)", body)
            printed += [hivabm(*map(UserString, shlex.split(line, comments=True))) for line in lines]
    return "".join(result.out + result.err for result in printed)


def test_the_tutorial(hivabm, tmp_path):
    printed = follow(ROOT / "docs/tutorial.md", hivabm, tmp_path)
    assert "R0 = 1.75\n" in printed
    assert "11 people, 14 edges, two-sex, weighted; dropped: 1 title row, 1 header" in printed
    last = pd.read_csv(tmp_path / "results/course/summary.csv").query("compartment == 'I'").iloc[-1]
    assert last["q500"] == 0 < last["ode"]
    curve = pd.read_csv(tmp_path / "results/curve/extinction.csv")
    assert (curve["ci_low"] > curve["theory_well_mixed"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)], ids=lambda page: page.name)
def test_the_other_pages(page, hivabm, tmp_path):
    follow(page, hivabm, tmp_path)  # it fails at the first command that does


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8"))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]


def test_ci_calls_the_readmes_test_command():
    (line,) = re.findall(r"(?m)^python3 .*pytest.*", (ROOT / "README.md").read_text("utf-8"))
    assert line in (ROOT / ".ci/run").read_text()
