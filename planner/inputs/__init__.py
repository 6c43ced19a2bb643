"""The one way of reading input files, and a reader for each kind of file."""
