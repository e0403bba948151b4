"""Other programs' files, as people save them: bytes in, arrays out."""
