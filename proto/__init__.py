"""What crosses a wire: tables, frames, topics and their codecs."""
