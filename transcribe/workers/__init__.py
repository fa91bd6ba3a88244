"""Call functions in other processes, which can be stopped at any moment and never outlive their owner."""
