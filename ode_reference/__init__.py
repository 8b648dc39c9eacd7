"""What a model is, and what mathematics says of it."""

from .analysis.equilibria import Equilibrium, equilibria
from .analysis.sensitivity import sensitivity
from .errors import InputError, Note
from .extinction.branching import extinction_probability
from .extinction.master import MasterEquation, master_equation
from .infection_free import NoThreshold, infection_free_state
from .model import Model
from .model_file import load_model, model_names
from .solving import solve
from .threshold import r0

__all__ = [
    "Equilibrium",
    "InputError",
    "MasterEquation",
    "Model",
    "NoThreshold",
    "Note",
    "equilibria",
    "extinction_probability",
    "infection_free_state",
    "load_model",
    "master_equation",
    "model_names",
    "r0",
    "sensitivity",
    "solve",
]
