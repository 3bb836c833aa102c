"""The skorch base that every network shares."""
