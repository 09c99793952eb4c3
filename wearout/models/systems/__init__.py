"""The reliability of a whole, from the models of its components and the structure that joins them."""
