"""Reads what an instrument saved into a LoadedRecording in nm, s, mm and turns.

Start at `files.py`, which goes through these stages:

1. `opening` finds the files of a recording, and opens each as a `store`: named channels, and their
   values in blocks. The formats are `text` (with `header`), `hdf5` and `tdms`.
2. `layouts` gives the channels their roles, from the lab's or a built-in description (`columns`),
   or from the `words` in their names.
3. `frames` reads every format alike, in the units of `scales`.
4. `motors` adds the magnets' height and turns from the motor logs.

`recognition` tells a recording from a table before any of this.
"""
