"""Tell whether two processes would give the same numbers."""

import hashlib
from functools import cache
from pathlib import Path

import ode_reference


@cache
def source_digest() -> str:
    packages = (Path(ode_reference.__file__).parent, Path(__file__).parents[1])
    texts = (path.read_text("utf-8") for package in packages for path in sorted(package.rglob("*.py")))
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]
