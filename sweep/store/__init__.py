"""What an output folder keeps: runs by their keys, and frozen plans."""
