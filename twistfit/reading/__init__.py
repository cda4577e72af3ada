"""Turns a file as it was saved into Datasets in pN and nm.

Start at `files`, which opens a file and takes it through these steps:

1. `formats` gives its cells, as a Grid. `headers` knows what the words of a header mean.
2. `table.splitting` parts a sheet that holds both hats and stretching curves into tables.
3. `table.head` finds a table's header, and the lines around it.
4. `table.roles` makes a `layout` of these, with the help of `titles`, `choices` and `pairing`.
5. `table.cells` reads the rows into a `body`. `sections` says what the text among them means.
6. `table.parts` parts the rows by condition, and `assemble` makes Datasets of each part, with the
   units from `columns` and the `twist`.
7. `table.joining` brings the tables of step 2 together again.

The raw files of an instrument take another path, in `recordings`.
"""
