"""Linear Gaussian state-space models in pure JAX: arrays in, arrays out."""

from jaxdrw.runtime.settings import configure_jax

configure_jax()
