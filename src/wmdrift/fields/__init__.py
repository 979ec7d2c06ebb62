"""This package holds numerics on voxel grids: interpolation, splines, flows, harmonics and priors.

It may import `core`, and reads no file.
"""
