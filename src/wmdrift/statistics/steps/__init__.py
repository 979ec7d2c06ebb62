"""These steps run the statistical tests as jobs of the workflow."""
