"""Many handsets around one base station: the cell, its results, and random cells."""
