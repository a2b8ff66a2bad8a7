"""Radios with no hardware: the air between them, their front ends, and virtual Plutos."""
