"""What every folder uses: names for array types, checks of input, and printed tables."""
