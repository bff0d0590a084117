"""Speed against other tools, at equal accuracy: `make bench`. See docs/benchmarks.md."""
