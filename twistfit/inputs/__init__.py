"""From what the user names (paths, patterns, frames, recordings, a saved fit) to Datasets."""
