"""The adaptive model's one procedure, from rows to fair segments: `segmenter.segment`."""
