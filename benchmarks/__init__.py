"""Measurements of twistfit: run each module with python -m from the top of the repository."""
