"""Apply a trained mapping: the hourly wind in coarse cells and at turbines."""
