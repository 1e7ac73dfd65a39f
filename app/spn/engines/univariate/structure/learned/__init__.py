"""The `learned` structure. `growth` is the way in."""
