"""Many starts at once: checking them, compiling a kernel for them, and sharing out the work."""
