"""Many starts at once: checking them, sharing out the work, and sorting the ends by attractor."""
