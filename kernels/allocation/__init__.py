"""Ways to share out a slot's subchannels: by counts, by auction, and by search."""
