"""Other libraries, each given what help it can take."""
