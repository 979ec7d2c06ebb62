"""Keeping the output folder true: what each job wrote, and removing what no longer holds."""
