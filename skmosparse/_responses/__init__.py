"""What each kind of target means: how ``y`` is read, its loss, and the link from a score."""
