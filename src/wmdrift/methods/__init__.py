"""The methods, each of which finds `Correspondences` in its own way and has its own folder.

`registry` lists the folders, and `record` defines what the rest of wmdrift knows of a method. A
method may import `shared` and the packages that come before `methods`. Files with the same job have
the same name in every folder that needs them:

    __init__.py   the settings and the record
    template.py   building the template, on arrays
    readout.py    reading one participant at the template's points, on arrays
    register.py   registering one scan, in a method that makes its own warps
    kernels.py    compiled loops
    stored.py     the saved model
    steps.py      the jobs, which read and write files
    commands.py   `wmdrift register` and `wmdrift template`, in a method that makes its own warps

Any other file is named for what it computes.
"""
