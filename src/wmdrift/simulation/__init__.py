"""Synthetic scans and cohorts with known truth."""
