"""Argument checks, atomic files, array types and compiling."""
