"""Workflow steps: each module reads files, calls the numerics and writes files."""
