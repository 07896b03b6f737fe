"""Reading what network analysers and simulators save."""
