"""The climb under users' terms, and why no point meets them."""
