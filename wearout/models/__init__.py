"""The kinds of model, each in a folder of its own; and training and storage, written once for all of them."""
