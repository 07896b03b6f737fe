"""Compiled inner loops. Arrays in, arrays out, in normalised units."""
