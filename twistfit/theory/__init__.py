"""The physics: arrays in, arrays out. Symbols follow Moroz and Nelson (1998)."""
