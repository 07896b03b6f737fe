"""The paper: Algorithm 1 with its grid and sweeps, Algorithm 2, and one channel."""
