"""The kinds of reaction channel. `abm.engine.events.fire` carries each out."""

#: A random member of the origin moves. That covers well-mixed infection, where nobody is anybody's partner.
INDIVIDUAL = 0
#: An infectious person proposes a contact: at a rate for each edge, or at a rate that their partners share.
EDGE_CONTACT, PERSON_CONTACT = 1, 2
#: A contact in a well-mixed population, which counts only if it meets a bystander; see methods/bystanders.py.
BYSTANDER_CONTACT = 3
#: Somebody enters the population.
BIRTH = 4
#: A rule moves the partner whom it has reached. This has no propensity.
REACHED = 5
#: Nobody moves, and only a tally grows.
COUNTER = 6
#: Two edges exchange partners; two free sites pair; a partnership ends. These come last, and move nobody.
TURNOVER, FORMING, ENDING = 7, 8, 9
#: A rule ends a partnership. This has no propensity.
SEPARATION = 10
