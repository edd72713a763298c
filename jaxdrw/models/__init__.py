"""The kernels, means, noises and priors that models are built from, and their posterior."""
