"""The recipe for one part: the paper's model and its extensions."""
