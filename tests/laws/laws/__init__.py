"""The laws. Each takes a case and a source of random numbers, and raises AssertionError if it is broken."""

from tests.laws.judging import LAWS

from . import against_reference, data_files, interventions, invariance, limits, thresholds

__all__ = ["LAWS", "against_reference", "data_files", "interventions", "invariance", "limits", "thresholds"]
