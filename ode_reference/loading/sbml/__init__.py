"""SBML files, in and out. Needs the extra `sbml`."""
