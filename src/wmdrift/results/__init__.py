"""This package reads the results in an output folder, for users' programs and for the report."""
