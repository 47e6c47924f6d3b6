"""One file for each kind of element: its arrays and its law."""
