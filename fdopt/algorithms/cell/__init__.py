"""Many handsets: the best slot, the best schedule, and their bounds. See docs/cells.md."""
