"""Records that are no table of lives, and how they become one: logs of work orders, and warranty returns."""
