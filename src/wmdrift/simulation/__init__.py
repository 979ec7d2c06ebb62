"""This package makes scans with known truth: the phantom, deformed copies and planted changes.

It may import `core`, `fields`, `io` and `prepare`.
"""
