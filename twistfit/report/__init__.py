"""From a result to the terminal, JSON, CSV, a figure or a page. No physics is computed here."""
