"""People, contacts and events."""

from .networks import Network, load_network
from .result import Result
from .simulation import simulate

__all__ = ["Network", "Result", "load_network", "simulate"]
