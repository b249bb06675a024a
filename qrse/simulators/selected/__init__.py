"""A simulator that keeps only the most important determinants, for problems beyond FCI."""
