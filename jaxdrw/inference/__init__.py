"""Fitting: the optimiser, the Laplace approximation and the NUTS sampler."""
