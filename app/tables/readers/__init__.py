"""One reader for each format: bytes in, blocks of cells out. `formats` picks the reader."""
