"""The Mesa model: the same process as the compiled engine, in plain Python.

It shares none of that engine's simulation code, so that each is a check on the other. Start reading at model.py.

    model.py          the public class, its main loop, and the one function that moves a person
    person.py         the agent
    starting.py       the people and the kind of graph at the start
    clock.py          Mesa's ways to step, run and schedule
    scheduling.py     the queue of all that is due at a known time
    gillespie.py      the time of the next random event, and who takes part in it
    channels.py       the reaction channels of a model, and bounds on their rates
    live_graph.py     the edges; rewiring.py and binding_sites.py are the two ways in which they change
    tracing.py        the partners whom rules pick, and the memory of former partners
    campaigns.py      the people whom a campaign moves
    watching.py       the moment at which a trigger fires, and its registers
    ledger.py         the tallies and the event log
    cascade.py        hooks that set off further hooks
    bag.py            a set to draw from
"""
