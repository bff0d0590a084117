"""The seven figures of the paper."""
