"""Set the sizes past which an input is refused, before time and memory are spent on it."""

VOXELS = 2**28  # in one volume; a 0.3 mm whole head has fewer
VALUES = 2**32  # in one image, over all volumes
SHEET_ROWS = 200_000
SHEET_COLUMNS = 2_000
SHEET_LINES = 2**21  # including empty lines; twice as many as a spreadsheet has
SHEET_CELLS = 50_000_000  # including empty cells
SHEET_WIDTH = 2**14  # cells in a row, including empty cells; as many as a spreadsheet has
FAULTS = 1_000  # in a sheet, after which it is read no further
CONTRASTS = 500  # every pair of 32 groups
COEFFICIENTS = 1_000  # in one model
SHEET_BYTES = 200 * 2**20
TEXT_BYTES = 4 * 2**20  # gradient tables, label names and .mif headers
YAML_BYTES = 2**20
YAML_DEPTH = 16
YAML_NODES = 100_000  # with aliases expanded
POINTS = 20_000_000  # lattice points in the box around one region
STREAMLINE_BYTES = 2**31  # in one bundle's file
STREAMLINE_SPAN = 500.0  # mm across one bundle
