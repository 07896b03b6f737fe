"""Successive convex approximation under users' terms, and why no point meets them."""
