"""The experiments of Du et al. 2014."""
