"""Newton's method on batches: the `loop`, and what it minimises."""
