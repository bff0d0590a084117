"""Questions about many trajectories: basins, their fractions, studies, and the central path."""
