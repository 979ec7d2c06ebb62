"""Results in the forms that viewers and other programs read."""
