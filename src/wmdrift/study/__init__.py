"""Load and check the study file and the sheet, and write new ones for `wmdrift init`.

This package may import every other but `report`, `validation` and `jobs`. Of `methods`, it uses
only the registry.
"""
