"""Contact networks, from a description, a networkx graph or a file."""
