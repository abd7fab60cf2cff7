"""The game's rules and words. Nothing here knows a file or a database."""
