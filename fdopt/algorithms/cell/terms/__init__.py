"""Users' terms on a cell: what a slot and a schedule share, and the search for one slot."""
