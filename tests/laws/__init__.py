"""The laws that every model obeys, tested on random models. docs/verification.md describes them.

`generator` draws a `case` from the `features` and `networks`. Each of the `laws` compares the product's `answers` with
the `reference`, with the agents, or with its answers for one of the case's `rewritings`.
"""
