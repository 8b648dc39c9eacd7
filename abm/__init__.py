"""People, contacts and events."""

from .networks import Network
from .result import Result
from .simulation import simulate

__all__ = ["Network", "Result", "simulate"]
