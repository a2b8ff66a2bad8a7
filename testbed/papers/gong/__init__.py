"""Gong, Wang and Duan: distributed power control with robust protection for incumbents."""
