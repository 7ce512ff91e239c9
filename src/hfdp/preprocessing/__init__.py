"""Every change made to the user's values, each an object that can say what it did."""
