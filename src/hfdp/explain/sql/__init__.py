"""Write a tree or a scorecard as SQL, in the names and values of the user's own table."""
