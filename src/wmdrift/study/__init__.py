"""The study file and the participants sheet: reading, checking and writing them."""
