"""What crosses a wire: the records, their codecs and the links that carry them."""
