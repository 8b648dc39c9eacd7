"""How code is compiled by numba, and where the result is kept."""
