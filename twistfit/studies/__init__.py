"""What each command does from start to end, and the frozen results that it gives."""
