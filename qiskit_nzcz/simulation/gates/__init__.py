"""The block solver: flux gates on a few modes, without drives."""
