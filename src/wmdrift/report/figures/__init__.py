"""These modules draw the figures of the report."""
