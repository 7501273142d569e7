"""Results as JSON, terminal text and pages. Nothing is computed here."""
