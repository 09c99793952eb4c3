"""Checks on a fit, and what a person looks at to judge one."""
