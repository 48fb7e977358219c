"""What was asked, where it is, and what to do next. It has no clock, socket or file."""
