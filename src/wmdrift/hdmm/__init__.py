"""The hybrid mixture model of Ravikumar et al. 2019, Medical Image Analysis 53:47-63."""
