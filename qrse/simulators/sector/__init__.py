"""A noiseless simulator on the determinants that have the right Nα and Nβ."""
