"""This package records what each job wrote, and removes outputs that are out of date."""
