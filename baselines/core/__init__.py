"""The frame in which a method is written, and the pieces that methods share."""
