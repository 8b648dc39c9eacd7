"""The compiled engine: one event loop that runs any model from tables. docs/engine.md explains its methods.

Start with `loop.py`, which finds the next event, and `events.py`, which carries it out.

- `tables/` turns a model into arrays that all replicates share.
- `state/` has what changes during a replicate: its counts, its queue of scheduled events and its output.
- `methods/` draws the time and the reaction channel of the next event.
- `graph/` has the people and their partners. A well-mixed run needs none of it.
- `limit/` is a separate, smaller engine for an outbreak on an infinite random graph.
- `campaigns.py` chooses the people of a campaign that moves a fixed number.
- `runner.py` calls the loop from Python, for a batch of replicates or for one that is paused and copied.
"""
