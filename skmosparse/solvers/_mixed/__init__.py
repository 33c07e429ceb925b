"""The "mixed" start for general objectives, which is ours and not the paper's."""
