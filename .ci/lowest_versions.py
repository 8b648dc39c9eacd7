"""Print each direct dependency at the lowest version that pyproject.toml allows, as requirements for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"]:
    if not (bounded := re.match(r"([\w.-]+)>=([\d.]+)", requirement)):
        raise SystemExit(f"pyproject.toml gives no lowest version of {requirement}")
    print(f"{bounded[1]}=={bounded[2]}")
