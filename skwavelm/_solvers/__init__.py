"""Problem in, fit out. `_fit` defines the fit and what a solver must provide."""
