"""Every size limit of the product. docs/limits.md states them for users."""

MODEL_FILE_BYTES = 1_000_000
DATA_FILE_BYTES = 50_000_000
SBML_FILE_BYTES = 50_000_000
NETWORK_FILE_BYTES = 500_000_000  # also once unzipped
MARKUP_FILE_BYTES = 200_000_000  # xlsx once unzipped, GraphML, GEXF and GML, which take far more memory
EXPRESSION_CHARACTERS = 100_000  # SBML has rates with their groups written out
EXPRESSION_DEPTH = 60
EXPRESSION_PARTS = 20_000  # once parameters that are formulas have been written out
EQUATION_WORK = 2_000_000  # steps of multiplying out and comparing terms: a few seconds
POWER = 100
COMPARTMENTS = 2_000  # also once groups and stages are written out
GROUPS = 200
STAY_GAP = 0.005  # between the distribution functions of a named distribution and of its chain of stages
FITTED_STAGES = 40  # in such a chain, unless one that needs no search is close enough
FLOWS = 30_000
TERMS = 200_000
TABLE_ROWS = 2_000  # of a parameter that is given over time
PARAMETERS = 5_000
RULES = 32
REGISTERS = 5_000  # numbers that a run keeps so that it can undo changes

POINTS = 1_000_000
REPLICATES = 1_000_000_000
OUTPUT_VALUES = 200_000_000  # replicates x times x compartments, held in memory at once
LOGGED_EVENTS = 50_000_000

WELL_MIXED_PEOPLE = 2_000_000_000
MESA_PEOPLE = 2_000_000
GRAPH_PEOPLE = 50_000_000
GRAPH_EDGES = 250_000_000
NODE_TYPES = 16  # sides times the lifelong groups that a graph gives
SITES_PER_PERSON = 100  # binding sites of one kind of partnership
SITE_LISTS = 256  # groups times kinds of partnership
EVENTS = 1e12  # in one replicate, by the ODE
MESA_EVENTS = 1e9

EQUILIBRIUM_STATES = 600  # for `analyze` to search
NETWORK_TYPES, STIFF_NETWORK_TYPES = 600, 60  # compartments x classes of degree, in the network ODE
GRAPH_THEORY_STATES = 300  # for the branching process with partners
SITE_CONFIGURATIONS = 1_500  # in that process, the ways to fill one person's binding sites
NETWORK_WORK = 5e8  # the network ODE's unknowns x its evaluations

TAKEOFF_STATES = 60_000  # counts of cases below a takeoff, for the exact chance of reaching it
TAKEOFF_EVENTS = 30_000_000  # in the paths that are sampled for that chance otherwise

MASTER_STATES = {2: 500_000, 3: 60_000, 4: 12_000}  # by free compartments; factorising fills in faster with more
MASTER_WORK = 5e9  # states x fastest rate x horizon

EXPERIMENT_REPLICATES = 1_000_000
EXPERIMENT_CELLS = 10_000
