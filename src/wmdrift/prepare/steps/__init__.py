"""The steps of this stage read files, call the numerics and write files."""
