"""Code that several methods share. Nothing here names a method.

warped.py       the cohort, for methods that start from the warps that `prepare` makes
stored.py       opening a saved model, and recognising its builders
projection.py   the jobs that read participants with a saved model
commands.py     `wmdrift register` and `wmdrift template`
rounds.py       building a template in rounds
method_warps.py points and readings, for methods that make their own warps
"""
