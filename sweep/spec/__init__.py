"""From a sweep file to validated sweeps, their axes and their points."""
