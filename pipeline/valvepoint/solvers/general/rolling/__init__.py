"""A long horizon under commitment, solved a stretch of periods at a time."""
