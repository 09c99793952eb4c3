"""Whether a model is still right: its expected failures beside those observed, on new records or in a backtest."""
