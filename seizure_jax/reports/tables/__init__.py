"""The tables of the reports and of the console."""
