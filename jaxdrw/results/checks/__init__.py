"""A result's warnings, and the statistical tests behind them."""
