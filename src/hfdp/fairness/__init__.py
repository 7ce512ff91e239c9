"""Groups, bounds and measures on a table of counts (groups by clusters)."""
