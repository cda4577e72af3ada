"""From Datasets and Settings to one FitResult. `fit.py` gives the order of the steps."""
