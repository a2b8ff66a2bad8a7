"""Data: a profile for each radio model, and templates for setting up devices and hosts."""
