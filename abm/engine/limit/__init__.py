"""The engine for `--population inf` on a random graph or among partnerships.

As a random network grows, the surroundings of a random person come to look like a random tree: the network's *local
limit*. An outbreak with few cases sees only those surroundings, so this engine simulates it on the tree. It builds the
tree by *exploration*: a partner is drawn only when a contact first reaches them. The cost follows the outbreak alone.

Each person has *stubs* (half-edges), which among partnerships are their *binding sites*. A stub is in one of three
conditions: it is joined to the opposite stub of an explored partner, it leads to an unexplored partner, or it has no
partner. Unexplored people are all uninfected, and no rule has moved them. Somebody who is uninfected and has no
explored partner would be met again with probability zero. So they have no more events, unless a rule can still reach
them as a former partner or after a delay, or they can still change the waiting lists.

The modules, lowest first:

    sampling        draws from cumulative tables and from a sum tree
    tables          what all replicates share, and never change
    rule_tables     a model's rules as tables, and the flows that set them off
    rule_limits     which rules the engine can follow exactly
    building        how the tables follow from a model and a network
    outbreak        the state of one replicate, its copies and its invariants
    agenda          what is due at a known time
    edges           joining and parting stubs, and former partners
    waiting_lists   the stubs that wait for a partner on a graph
    people          adding a person, and moving them
    life_histories  people with a past, among partnerships with births or changes of group
    exploration     drawing a partner, or a case that no edge has caused
    rules           picking partners, and moving or separating them
    loop            the events, and the compiled entry
    runner          batches of replicates and single ones, from Python

Source for local limits: van der Hofstad, "The giant in random graphs is almost local", section 1.
"""
