"""Rotations, rigid motions and geodesy."""
