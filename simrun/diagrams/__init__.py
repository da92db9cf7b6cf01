"""YAML in; a checked, flat networkx graph out."""
