"""The published methods, a family per file."""
