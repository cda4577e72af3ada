"""From an estimate to its intervals and its budget of errors. Start at `assessment.py`."""
