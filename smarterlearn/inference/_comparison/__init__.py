"""What is compared, in everyone and by subgroup."""
