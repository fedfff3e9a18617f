"""Reading the user's files. Nothing here runs code from a file, and every failure is an `InputError`."""
