"""Questions put to a model: predictions, comparisons and simulated lives."""
