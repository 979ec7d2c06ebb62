"""This package holds the types that stages share, and errors, limits, settings and threads.

It reads no data file. Of the rest of wmdrift, it imports only three modules of kernels in `fields`,
when they are first needed.
"""
