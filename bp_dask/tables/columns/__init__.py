"""From cells to features: survey the columns, decide their roles, encode them."""
