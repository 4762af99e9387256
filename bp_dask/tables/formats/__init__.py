"""One reader for each format but delimited text: unpacked bytes in, cells out."""
