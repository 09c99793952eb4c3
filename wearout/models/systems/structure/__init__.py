"""A system's structure, and the structure function that gives its reliability from its parts'."""
