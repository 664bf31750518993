"""The recipe for one part."""
