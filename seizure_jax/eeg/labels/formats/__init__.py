"""Finding a folder's annotation files, and reading or writing the ones that have a fixed format."""
