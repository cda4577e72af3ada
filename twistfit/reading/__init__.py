"""From a file as it was saved to Datasets in pN and nm.

`files` opens it; `text`, `workbook` or `frame` gives its cells; `head` finds the header;
`layout` gives each column a role; `body` reads the numbers; `assemble` makes Datasets of them.
"""
