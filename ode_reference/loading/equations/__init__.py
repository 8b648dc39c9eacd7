"""From a paper's differential equations to the flows that they stand for."""
