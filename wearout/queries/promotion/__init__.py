"""Whether a new version may take an alias from the version that has it: `rule`, `change` and `interface`."""
