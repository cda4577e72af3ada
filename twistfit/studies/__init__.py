"""What each command does, whole, and the frozen results that it gives."""
