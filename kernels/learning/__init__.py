"""What the learners share: values after a transmission, multipliers, step sizes and exploration."""
