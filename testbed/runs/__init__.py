"""A run's record: the store, its summary, its tables and its report."""
