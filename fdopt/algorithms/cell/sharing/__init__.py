"""Sharing time among slots, under users' terms. docs/schedules.md derives the bound."""
