"""All guessing. It proposes whatever the user has not declared; `graph.sense` checks the result."""
