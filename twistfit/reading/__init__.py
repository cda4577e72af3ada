"""From a file as it was saved to Datasets in pN and nm.

`files` opens it, `formats` gives its cells, and `headers` knows what a header's words mean.
In `table`, `head` finds the header, `layout` gives each column a role, `body` reads the numbers
and `assemble` makes Datasets of them.
"""
