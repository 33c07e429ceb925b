"""Heuristics that say which columns deserve a look. They rank, and no result rests on them."""
