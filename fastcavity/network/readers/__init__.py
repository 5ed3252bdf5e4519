"""Network files: each format's reader, and the choice between them."""
