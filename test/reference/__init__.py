"""Outputs of the authors' implementation on seeded weights and inputs; see README.md here."""
