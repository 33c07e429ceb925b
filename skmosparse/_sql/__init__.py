"""From the plain form of a chosen model to SQL. Only this package needs sqlglot."""
