"""Forecasts of a fleet: the risk of each unit, and in `counts` the distributions of its failures and spares."""
