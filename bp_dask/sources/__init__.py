"""What there is to read. A source offers a fingerprint, and its table whole or in pieces."""
