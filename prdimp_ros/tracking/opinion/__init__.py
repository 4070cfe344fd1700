"""The second opinion: SAM follows the target by its own chain of masks, and its agreement is a cue."""
