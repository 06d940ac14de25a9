"""What every layer shares: errors, safe file access and progress."""
