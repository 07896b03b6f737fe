"""The searches, each a plain function of a link."""
