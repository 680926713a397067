"""Foldwatch as a library."""
