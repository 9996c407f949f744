"""Readers for instrument files and for tables that people save or type."""
