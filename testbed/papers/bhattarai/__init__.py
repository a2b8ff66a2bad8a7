"""Bhattarai, Park and Lehr: multi-tiered incumbent protection zones."""
