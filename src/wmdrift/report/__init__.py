"""The last stage writes the tables, images, figures, the page and the methods paragraph.

It may import every package but `validation` and `jobs`. Of `methods`, it uses only the registry.
"""
