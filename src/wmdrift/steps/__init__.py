"""One module for each kind of job. Its `run` takes the rule's files and settings by name."""
