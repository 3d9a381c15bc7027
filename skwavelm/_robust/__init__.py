"""Noise that is not steady, Gaussian and smooth: finding it, and allowing for it."""
