"""The problem, offers, history and ledger: plain data and the rules of a campaign."""
