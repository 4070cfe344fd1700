"""An evaluation's results as tables, JSON and a page."""
