"""The numerics of slicesweep: arrays in, arrays out. Private; `sweep` hands on what users need."""
