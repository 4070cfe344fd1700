"""SAM 2.1 on small patches: boxes to offer for a tap, and a chain of masks. Needs the extra `sam`."""
