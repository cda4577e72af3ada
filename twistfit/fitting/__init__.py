"""From Datasets and Settings to an estimate. Start at `estimate`."""
