"""What pictures are made of: the layers, their windows and their style."""
