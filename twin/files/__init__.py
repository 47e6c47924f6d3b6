"""Reading text, YAML and tables as people save them."""
