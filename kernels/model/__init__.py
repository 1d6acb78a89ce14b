"""One slot of the cell: the only code that moves packets and energy.

The symbols are defined in `kernels/__init__.py`.
"""
