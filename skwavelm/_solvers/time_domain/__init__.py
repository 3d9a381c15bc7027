"""Autoregressive least squares, prewhitening and colouring."""
