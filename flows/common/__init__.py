"""What every folder uses: array types, checks of input, tables, XLA's options and progress."""
