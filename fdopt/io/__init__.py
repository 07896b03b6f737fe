"""Reading traces and problem files, and storing results."""
