"""A live campaign: what users report, its stored journal, and measuring its effect."""
