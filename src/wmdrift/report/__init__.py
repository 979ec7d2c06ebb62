"""The study report, one self-contained page."""
