"""The experiments of Ravikumar et al. 2019, repeated on the study at hand.

plan.py      the regions and numbers of components that stand for the paper's
rigid.py     the rigid experiment: Table 1 and Figure 3
tables.py    the jobs for Tables 2 to 8
plots.py     the jobs for Figures 1 and 4 to 7
figures.py   drawing the figures, from arrays
"""
