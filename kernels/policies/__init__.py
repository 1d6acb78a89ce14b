"""One module a policy; `kernels.model.controller` says what each provides."""
