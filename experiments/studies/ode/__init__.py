"""`hivabm ode`: the deterministic solution."""
