"""How far the fit of one object can be trusted, and the readers under damaged input."""
