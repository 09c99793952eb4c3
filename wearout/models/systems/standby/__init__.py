"""Cold standby, whose life is the sum of its members' lives."""
