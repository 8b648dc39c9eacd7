"""Jobs, and the pools that run them."""
