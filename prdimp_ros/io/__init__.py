"""Video, data sets, bags, image encodings and result files."""
