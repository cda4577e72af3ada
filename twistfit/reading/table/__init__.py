"""From a grid of cells to columns with roles and units, and on to Datasets."""
