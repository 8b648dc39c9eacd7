"""Ways to draw the time and the channel of the next event. All are exact, and all work on counts alone.

`rejection.py` is the method, with `selection.py` and `formulas.py`; `triggers.py` uses its bounds to find the first
moment at which a condition holds. The other three are short cuts for a well-mixed population: `inner_loop.py`,
`leaps.py` and `bystanders.py`.
"""
