"""Tract-based spatial statistics (Smith et al. 2006, NeuroImage 31:1487)."""
