"""Where each variant is and what it is called: a scan, a .bgi or a .bfi."""
