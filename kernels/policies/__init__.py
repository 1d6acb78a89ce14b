"""One module a policy; `kernels.model.controller` says what each provides.

The symbols are defined in `kernels/__init__.py`.
"""
