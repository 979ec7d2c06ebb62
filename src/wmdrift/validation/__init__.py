"""This package makes cohorts with known truth, and scores every method on them.

It may import every package but `jobs`, and names no method.
"""
