"""`hivabm run`: a scenario experiment, in chunks that outlast an interruption."""
