"""What only a stored file of an earlier format needs."""
