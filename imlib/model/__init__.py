"""The problem, its terms and assumptions, events and the ledger: plain data and the rules."""
