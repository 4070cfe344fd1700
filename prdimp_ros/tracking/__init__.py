"""The tracking loop."""
