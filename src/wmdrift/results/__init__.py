"""Reading the results in an output folder, for users' programs and for the report."""
