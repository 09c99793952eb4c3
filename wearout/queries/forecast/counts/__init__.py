"""The predictive distributions of a fleet's counts: of failures, planned replacements, modes, repairs and levels."""
