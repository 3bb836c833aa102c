"""Lab Streaming Layer: find a source, read it, and publish decisions."""
