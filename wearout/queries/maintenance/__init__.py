"""When to renew, for any life model: the cheapest age at which to replace a part, or to overhaul a machine."""
