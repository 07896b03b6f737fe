"""The solver's copy of the terms. It only finds points, prices and bounds; it judges none."""
