"""The power that planned trials reach."""
