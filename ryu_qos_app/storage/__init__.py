"""Where the controller keeps what must outlive it."""
