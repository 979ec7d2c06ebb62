"""The experiments of Ravikumar et al. 2019."""
