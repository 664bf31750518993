"""What every other package may use: argument checks, atomic files, array types, compiling and processes."""
