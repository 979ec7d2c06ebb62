"""This package repeats the experiments of Wassermann et al. 2011."""
