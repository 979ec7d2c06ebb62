"""The experiments of Blaiotta et al. 2018."""
