"""The experiments of Jensen et al. 2019."""
