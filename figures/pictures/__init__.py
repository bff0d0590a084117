"""Finished pictures: portraits, maps, charts, diagnostics and animation, and saving them."""
