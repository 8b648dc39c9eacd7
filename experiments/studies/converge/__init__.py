"""`hivabm converge`: how the gap between agents and ODE falls as the population grows."""
