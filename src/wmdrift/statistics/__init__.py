"""This package builds designs, runs tests and corrects them, in the same way for every method.

It may import `core` and `io`.
"""
