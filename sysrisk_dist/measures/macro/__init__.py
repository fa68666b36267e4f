"""Early warnings from countries' credit and asset prices."""
