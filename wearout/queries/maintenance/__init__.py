"""A planner's questions to any life model: when to replace, and how many spares to hold."""
