"""This package repeats the experiments of Jensen et al. 2019."""
