from .agents.model import EpidemicModel as EpidemicModel
from .agents.person import Person as Person
from .networks.loading import load_network as load_network
from .networks.network import Network as Network
from .result import Result as Result
from .simulation import simulate as simulate
