"""`hivabm extinction`: how often an outbreak dies out, with theory beside every estimate."""
