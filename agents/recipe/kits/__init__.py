"""The recipe for a depot with repair kits."""
