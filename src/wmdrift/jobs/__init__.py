"""This package gives the workflow's rules their paths, resources and calls, and launches runs.

It may import every package, and computes no result.
"""
