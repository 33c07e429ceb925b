"""Models of raw tables, which turn each column into numeric ones and translate back."""
