"""From settings and a table to a problem, to its solution, to a result."""
