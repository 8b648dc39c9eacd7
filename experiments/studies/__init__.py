"""One module a command: it computes the tables, and says how to word and draw them."""
