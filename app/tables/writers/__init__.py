"""Tables as bytes, a frame at a time, so that a long one is sent while it is being made."""
