"""The study file and the participants sheet."""
