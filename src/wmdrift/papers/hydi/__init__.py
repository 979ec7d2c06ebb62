"""This package repeats the experiments of Du et al. 2014."""
