"""A national fleet over the years: its wind, and the periods that are compared."""
