"""Random effects over independent rows with known errors."""
