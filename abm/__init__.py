"""People, contacts and events."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .networks import Network, load_network
from .result import Result
from .simulation import simulate

if TYPE_CHECKING:
    from .agents.model import EpidemicModel
    from .agents.person import Person

__all__ = ["EpidemicModel", "Network", "Person", "Result", "load_network", "simulate"]


def __getattr__(name: str) -> Any:
    """Import Mesa only for those who use it."""
    if name not in ("EpidemicModel", "Person"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".agents.model", __name__), name)
