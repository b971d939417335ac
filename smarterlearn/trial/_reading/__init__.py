"""From a user's table, of any library, to the checked arrays of a `Trial`."""
