"""From what an instrument saved to a Recording in nm, s, mm and turns. Start at `files.py`.

`text`, `hdf5` and `tdms` each make a file a `store`: named columns, and their values in blocks.
`opening` chooses among them, and `folder` sorts a folder's files. `layouts` gives the columns
their roles, from the lab's description, from a built-in one, or from the `words` in their names.
`frames` then reads every format alike, and `motors` joins the logs.
"""
