"""The steps of this stage read their input files, and write their outputs."""
