"""Figures, drawn from result tables alone so that saved results can be redrawn."""
