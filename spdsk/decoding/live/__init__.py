"""Streams, their clocks, and Lab Streaming Layer."""
