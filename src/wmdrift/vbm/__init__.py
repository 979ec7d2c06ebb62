"""Voxel-based analysis: every participant read through their atlas warp."""
