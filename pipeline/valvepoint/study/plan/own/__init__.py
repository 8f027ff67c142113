"""A user's own code as a study sees it: read, named, hashed and sent to the workers."""
