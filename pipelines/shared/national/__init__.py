"""A national fleet over the years: its wind, its trends, and the periods that are compared."""
