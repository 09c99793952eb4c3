"""What only a system can be asked: importance, cut sets, an equivalent Weibull and envelope bounds."""
