"""XDF, the recordings of Lab Streaming Layer."""
