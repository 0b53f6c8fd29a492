"""Configs: their keys and presets, loading one, and turning it into the typed settings that other layers take."""
