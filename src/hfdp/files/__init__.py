"""Read the tables that people really have, and write results safely."""
