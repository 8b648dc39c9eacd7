"""The features of the model language, each as a function that adds it to a case.

To add one, write a function with `@feature` in one of these modules, and teach `reference` and `rewritings` any new key
of the file. Features apply in the order below, and then in the order of their module. Each must work whichever others
are there, unless it `clashes` with their tags. A law names the tags that it has no meaning for:

    time          the rates change over time
    periodic      and never stop changing
    switch        a rate jumps with the state
    kink          a rate's slope jumps with the state
    not pairs     transmission is not a sum over pairs, so there is no graph
    factor        transmission has a factor that depends on the counts
    no R0         there is no infection-free state, or no `infected`
    grows         the population with nobody infected grows or shrinks for ever
    crowding      births depend on the population's size, and not in proportion
    unbalanced    two groups may disagree on the number of contacts between them
    unmixed       the infected cause some infections by no contact
    traced        a partner causes a flow that is not an infection, for which theory on a graph may be refused
    hidden chain  the docs do not give the rates of a duration's stages
    trigger       a change waits for a condition
    targeted      a campaign goes by people's partners
    rules         events reach partners, so the agents need a graph, and the well-mixed ODE is without them
    dependent     cases do not live independently, so branching theory may be refused
    no pair theory  the network ODE is left out
"""

from . import course, groups, interventions, shapes, timing, writing
from .building import Draw, Feature, plain_case

__all__ = ["FEATURES", "Draw", "plain_case"]

FEATURES = {
    name: own
    for module in (course, shapes, timing, groups, interventions, writing)
    for name, own in vars(module).items()
    if isinstance(own, Feature)
}
