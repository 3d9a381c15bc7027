"""From the powers of wavelet bands to a noise model, for every method that needs one."""
