"""This package reads and writes every file format.

Only this package knows a convention other than world RAS mm. It may import `core` and `fields`.
"""
