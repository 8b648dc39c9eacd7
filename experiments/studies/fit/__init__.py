"""`hivabm fit`: a model fitted to data, with the uncertainty of its parameters."""
