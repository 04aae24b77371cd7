"""What each command's report shows."""
