"""From annotation files and notes to events."""
