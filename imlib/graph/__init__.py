"""The network: ids, arc tables, shards, the stored format and a synthetic generator."""
