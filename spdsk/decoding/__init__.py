"""From a study to a working decoder: recordings, streams and Lab Streaming Layer."""
