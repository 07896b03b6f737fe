"""Where a pickled `SingleChannel` may look for its class."""

from fdopt.algorithms.paper.one_channel import SingleChannel

__all__ = ["SingleChannel"]
