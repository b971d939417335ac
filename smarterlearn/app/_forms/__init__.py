"""What every tab is built from: fields, their widgets, the display of results, and the wiring."""
