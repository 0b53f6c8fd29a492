"""Jobs for the maintainers."""
