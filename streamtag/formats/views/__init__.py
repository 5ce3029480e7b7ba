"""The views of tagged rows that people read: in a terminal, on a page and in a notebook."""
