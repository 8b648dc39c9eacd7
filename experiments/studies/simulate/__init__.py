"""`hivabm simulate`: the agents beside the ODE."""
