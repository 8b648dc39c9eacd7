"""People on a contact graph: who is in which compartment, and who is whose partner.

A person occupies a *node*, and newcomers reuse the nodes of the dead. A *stub* is one end of an edge, as in the
configuration model. `layout.py` numbers the nodes and stubs, and `people.py` has one replicate's arrays over them.
`members.py` lists each compartment's people, and `drawing.py` picks from those lists. The graph changes by
`rewiring.py`, or by `sites.py` where partnerships form and end. `tracing.py` lets an event reach the person's
partners, and `former_partners.py` remembers those whom it may look back to. `starting.py` sets a replicate up.
"""
