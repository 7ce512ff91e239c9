"""Find the most probable fair clustering: EM, and the search over starts and over K."""
