"""The Wardwatch service. Its interface is the command line and HTTP; nothing here is public."""
