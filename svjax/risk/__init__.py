"""Forecasts of VaR and ES, rolling windows, and the tests of both."""
