"""The losses, a file each. `base` says what one must offer."""
