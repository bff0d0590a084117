"""How a trajectory can end, and the tests that decide it."""
