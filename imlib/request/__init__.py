"""What a user asks for: the options, their checks and their defaults."""
