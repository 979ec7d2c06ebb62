"""These modules write a manuscript's methods and results, from the records of the steps."""
