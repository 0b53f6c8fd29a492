"""Reading events from tables, in text files and workbooks."""
