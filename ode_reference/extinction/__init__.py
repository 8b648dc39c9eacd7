"""The chance that an infection dies out, by theory: branching processes and the master equation."""
