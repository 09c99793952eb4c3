"""Plots of a life model and its data. `kinds.plot` draws one, from a `context.PlotContext`.

Only drawing loads matplotlib: `kinds`, `context`, `groups` and `wording` can be imported without it.
"""
