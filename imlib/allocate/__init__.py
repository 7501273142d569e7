"""What the planner and the paper's policies share in spending a budget over an index."""
