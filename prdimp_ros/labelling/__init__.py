"""Labelling footage: a person marks a few frames, and two models fill in the rest."""
