"""Running, checking and sizing sweeps, for the command line and for Python alike."""
