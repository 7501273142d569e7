"""The coverage index, how much to sample for it, and the oracle that hands it to policies."""
