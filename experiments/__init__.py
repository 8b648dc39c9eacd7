"""Questions and answers. Each command of `hivabm` is a function here that returns `Results`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .results import Results, load_results
    from .studies.analyze import analyze
    from .studies.converge import converge
    from .studies.extinction import extinction
    from .studies.network import network
    from .studies.ode import ode
    from .studies.papers import papers
    from .studies.plot import plot
    from .studies.run import run
    from .studies.simulate import simulate

__all__ = [
    "Results",
    "analyze",
    "converge",
    "extinction",
    "load_results",
    "network",
    "ode",
    "papers",
    "plot",
    "run",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `hivabm --help` does not wait for numpy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = ".results" if name in ("Results", "load_results") else f".studies.{name}"
    return getattr(import_module(home, __name__), name)


def __dir__() -> list[str]:
    return __all__
