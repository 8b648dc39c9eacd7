"""The chance that an infection dies out, by theory.

While cases are few, each one starts a lineage that is independent of the others, so an outbreak is a multitype
branching process. The work is in two steps: describe what one case does, as a `LifeHistory`, and then ask questions of
that description. Any way of mixing can be combined with any question.

What one case does:

    life_history          the description itself, its generating function and its next-generation matrix. Start here.
    phases                builds one from the infected states and a case's partners; also the well-mixed one
    network_limits        a static tree, and infinitely fast turnover, from the degrees alone
    contact_rates         the model's rates for each person and for each edge, which the next three read
    configuration_model   a random graph, with turnover, births and deaths
    binding_sites         partnerships that form and end
    monogamy              the same with one partner at a time, where a couple can be followed exactly
    neighbourhoods        the states that a case's partners can be in together

The questions:

    branching             extinction from a given start: ever, by a time, or before a takeoff
    takeoff               how large an outbreak grows before it dies out
    network_threshold     R0 and the growth rate on a network
    pair_growth           the growth rate with rules, which comes from the network ODE and needs no branching
    over_time             extinction while the rates change, when well mixed

`master_equation` needs no branching: it is exact for a small population. `chains` and `lumping` are tools for any
Markov chain.

Where a new term goes:

    something that a case does alone         nowhere: it is a flow, and arrives through F and V
    something that happens to one partner    a rate in `_site_rates`, in configuration_model and in binding_sites
    something that a case does to a partner  an event in `monogamy._events`. With more partners it makes lineages
                                             dependent, and `ContactRates.check_followed` must refuse it.
    a rule, or a trigger                     nowhere: `branching.why_dependent` leaves the theory out
    a new kind of network                    a function that returns a `LifeHistory`, chosen in `on_graph`
    a new question about a finite population a method of `master_equation._Chain`
"""
