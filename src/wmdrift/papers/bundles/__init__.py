"""The experiments of Wassermann et al. 2011."""
