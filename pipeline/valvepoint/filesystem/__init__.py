"""Where a study lies: in a local folder or in S3."""
