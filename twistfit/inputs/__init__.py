"""Turns what the user names (paths, patterns, frames, recordings, a saved fit) into Datasets.

loading     `load` reads tables, and hands recordings on; start here
items       the things that may be named as data, and the files that belong to them
options     the reading options, such as --bp and --column
recordings  reads and reduces recordings; a table never imports it
call        a command's data and settings, and what --from does to them
saved       loads a saved result, and finds its files where they are now
conditions  the conditions of a comparison; `visits` finds a return to one
"""
