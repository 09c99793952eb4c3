"""Life distributions with covariates: the model, its likelihood, and the ways to estimate it."""
