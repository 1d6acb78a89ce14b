"""Numba's options, its cache and lanes: the only code that touches Numba's insides."""
