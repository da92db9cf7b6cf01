"""The Python interface. `simrun` itself exports these names, and the command line only calls them."""
