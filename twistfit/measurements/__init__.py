"""The vocabulary that all stages share: Datasets, units, numbers and tables of columns."""
