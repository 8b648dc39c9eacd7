"""`hivabm analyze`: thresholds, equilibria, sensitivity and bifurcation."""
