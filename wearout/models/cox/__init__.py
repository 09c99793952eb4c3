"""Models that assume no distribution: Cox regression, and Kaplan-Meier as its case without terms."""
