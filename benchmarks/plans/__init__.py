"""Studies of whole analysis plans."""
