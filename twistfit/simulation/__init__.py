"""Tables and recordings with a known answer."""
