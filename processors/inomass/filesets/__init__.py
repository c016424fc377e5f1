"""From what the user names (paths, descriptions and roles) to datasets of files."""
