"""This package repeats the experiments of Blaiotta et al. 2018."""
