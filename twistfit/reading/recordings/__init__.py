"""From what an instrument saved to a Recording in nm, s, mm and turns.

`files` recognises and opens one. `text` and `binary` give its channels, `channels` knows what
their names mean, and `motors` joins the log of the magnets.
"""
