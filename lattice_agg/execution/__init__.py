"""Devices, workers and clusters."""
