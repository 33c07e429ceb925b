"""Cards of a few yes-or-no conditions on a raw table, with whole points."""
