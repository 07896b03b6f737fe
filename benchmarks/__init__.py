"""fdopt's benchmarks. Each module's docstring is its method, and `run` yields its tables."""
