"""The tasks. Each has a folder with all that is its own, and `shifts/` serves delays and lags."""
