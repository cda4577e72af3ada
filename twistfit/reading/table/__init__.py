"""Turns a grid of cells into Datasets. `twistfit.reading` lists the steps in order."""
