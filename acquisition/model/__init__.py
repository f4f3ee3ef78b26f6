"""What passes between the rooms: signals, units, addresses, errors and limits."""
