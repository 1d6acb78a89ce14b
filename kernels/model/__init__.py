"""One slot of the cell: the only code that moves packets and energy."""
