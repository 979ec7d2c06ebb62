"""The first stage reads each scan as maps in world RAS, and finds its warps, labels and quality.

It may import `core`, `fields`, `io` and `drawing`.
"""
