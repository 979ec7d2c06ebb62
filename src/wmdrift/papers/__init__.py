"""The experiments of the methods' own papers, with a folder for each paper."""
