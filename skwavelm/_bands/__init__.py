"""From the powers of frequency bands to a noise model, for every layer that needs one."""
