"""Users' terms as they were written: reading them, and judging a point by them."""
