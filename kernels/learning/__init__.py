"""What the learners share: values after a transmission, multipliers, step sizes and exploration.

The symbols are defined in `kernels/__init__.py`.
"""
