"""How a trajectory can end: the names, the shared thresholds, and the kind of point reached."""
