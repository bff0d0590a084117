"""The engine "integrals", which finds each state as a root of (2.3)-(2.4)."""
