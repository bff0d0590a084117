"""Speed against other tools, at equal accuracy. `make bench` runs it; docs/benchmarks.md says how."""
