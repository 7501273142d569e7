"""Results as JSON, terminal tables and files."""
