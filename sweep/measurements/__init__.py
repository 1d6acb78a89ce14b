"""What a run measures, and so what a result can hold."""
