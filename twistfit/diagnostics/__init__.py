"""From an estimate to warnings."""
