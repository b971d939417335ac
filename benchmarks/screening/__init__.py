"""False alarms and catches of the checks of a table."""
