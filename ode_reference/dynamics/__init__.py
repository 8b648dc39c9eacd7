"""The differential equations: the well-mixed ODE and the network ODE, and the solver that they share.

The well-mixed ODE
    solving.py      `solve` and `trajectory`. Start here.
    system.py       a model's rates, right-hand side and Jacobian; ode_kernel.py is the compiled right-hand side
    wiring.py       what those need that no parameter's value changes
    outputs.py      from a solution to what the user sees

The network ODE, which is the pair approximation
    network_solving.py   `network_trajectory`. Start here.
    hazards.py           the flows as spontaneous and induced transitions; network_kernel.py computes their rates
    pairs.py             the equations on a graph, compiled in pair_kernel.py and rewiring_kernel.py
    site_equations.py    the equations for partnerships that form and end, compiled in site_kernel.py
    pair_types.py        what those two have in common, for the three below
    rule_terms.py        the terms of rules; with rule_picks.py for one partner, and rule_closure.py for the others
    acting.py            which rules can act, and which of them the equations can hold
    targeting.py         campaigns, at random, by degree and by partner

Partnerships that form and end, which the agents and the branching processes use too
    partnership_numbers.py   the user's numbers, as formulas for each group
    occupancy.py             binding sites, and who partners whom
    sites.py                 the rates that keep it so while the groups drift as demography.py says
    partnership_rates.py     the table of those rates, and of all that follows from them

The solver, for any `Equations` (equations.py)
    course.py        goes through a model's periods, campaigns and triggers
    driver.py        goes through a period, using the five below
    integration.py   steps scipy's solvers, and follows tiny counts in logarithms
    timing.py        finds the jumps and peaks of rates in time
    switching.py     finds the jumps of rates in the counts, and slides along them
    crossings.py     finds narrow peaks of rates in the counts
    triggering.py    finds when the condition of a change comes to hold

Compiled code must be in a file named *_kernel.py, since the cache of compiled code is keyed on those files.
"""
