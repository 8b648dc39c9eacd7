"""`hivabm network`: what a contact network is like."""
