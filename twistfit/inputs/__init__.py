"""From what the user names (paths, patterns, frames, recordings, a saved fit) to Datasets.

Start at `loading.load`. `options` keeps the reading options, `recordings` reduces what is no
table, and `call` says what --from means.
"""
