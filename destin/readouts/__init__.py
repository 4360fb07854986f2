"""What turns beliefs into decisions."""
