"""From a file as it was saved to Datasets in pN and nm.

`files` opens it, `formats` gives its cells, and `headers` knows what a header's words mean.
In `table`, `head` finds the header; `roles` makes a `layout` of it, with the `titles` around it
and the user's `choices`; `cells` reads the `body`; `sections` and `rows` say what each row
belongs to and whether it is wanted; and `assemble` makes Datasets. Where a sheet holds both hats
and stretching curves, `splitting` first parts it into tables, and `joining` brings them together.
"""
