"""JAX's settings, compiled programs and their cache, and the machine that runs them."""
