"""The labelling page, and what it may ask of a session."""
