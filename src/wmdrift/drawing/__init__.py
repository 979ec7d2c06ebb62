"""This package sets the style of figures, and holds the panels and slices that all stages draw.

It may import `core`, `fields` and `io`.
"""
