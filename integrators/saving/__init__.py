"""Results in files, as .npz and CSV, written whole or not at all."""
