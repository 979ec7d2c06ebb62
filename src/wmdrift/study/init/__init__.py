"""Write a study file and a sheet for a folder of scans, which is the command `wmdrift init`."""
