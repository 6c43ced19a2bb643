"""A live run: real processes, a real broker and the host's clock."""
