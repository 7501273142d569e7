"""A campaign in storage: the chain of entries, the table of ids, and the large tables."""
