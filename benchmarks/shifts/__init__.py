"""The accuracy of time delays, lags and transfer functions."""
