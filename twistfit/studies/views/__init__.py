"""The numbers behind the tables and figures of a result."""
