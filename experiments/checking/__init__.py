"""Check a study's theory. That for a network is approximate and the agents are exact, so their runs measure it."""
