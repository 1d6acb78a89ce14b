"""Ways to share out a slot's subchannels: by counts, by auction, and by search.

The symbols are defined in `kernels/__init__.py`.
"""
