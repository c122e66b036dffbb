"""`exact`: states, orbits and transition matrices."""
