"""What a reader needs to know of finished segments: who is in them, and at what cost."""
