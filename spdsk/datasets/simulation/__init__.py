"""Simulated EEG."""
