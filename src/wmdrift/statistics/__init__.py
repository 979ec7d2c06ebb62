"""Group statistics on Correspondences."""
