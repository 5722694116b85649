"""From users' files to columns with a meaning and a unit."""
