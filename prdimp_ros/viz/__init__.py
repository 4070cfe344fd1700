"""Overlay drawing, shared by the node and the command line."""
