"""What the workflow's rules need in order to describe jobs. Nothing here computes a result."""
