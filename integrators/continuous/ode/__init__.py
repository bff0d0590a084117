"""The engines "diffrax" and "scipy", which integrate the field."""
