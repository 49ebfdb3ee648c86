"""The bundle that a core ships as."""
