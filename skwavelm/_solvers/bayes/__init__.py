"""The Bayesian wavelet model."""
