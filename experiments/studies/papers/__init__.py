"""`hivabm papers`: the papers' figures with the agents' band, and their claims checked."""
