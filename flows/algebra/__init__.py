"""The linear system (1.3) and its factorisations, for many points at once."""
