"""People's files and tables, read into clean Arrow columns with a note of what was assumed."""
