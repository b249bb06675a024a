"""A user's file, string or object → `Problem`. Each format has one reader."""
