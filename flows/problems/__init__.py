"""Linear programs: standard and general form, rank, starts, polytopes, and files to read."""
