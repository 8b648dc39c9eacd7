"""Print each direct dependency at the lowest version that pyproject.toml allows, as requirements for pip."""

import re
import tomllib
from pathlib import Path


def lowest(requirement: str) -> str:
    """A marker is kept, for pip to judge."""
    versions, semicolon, marker = requirement.partition(";")
    if not (bounded := re.match(r"([\w.-]+(?:\[.*\])?).*?>= *([\d.]+)", versions)):
        raise SystemExit(f"pyproject.toml gives no lowest version of {requirement}")
    return f"{bounded[1]}=={bounded[2]}{semicolon}{marker}"


if __name__ == "__main__":
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    print(*map(lowest, project["dependencies"]), sep="\n")
