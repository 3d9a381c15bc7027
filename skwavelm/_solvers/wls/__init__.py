"""Weighted least squares in the wavelet domain: the default method, and the published one."""
