"""The gains between the radios of a cell, from the tables and arrays that people keep."""
