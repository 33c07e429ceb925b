"""How a run spends the machine, and how it speaks to the user."""
