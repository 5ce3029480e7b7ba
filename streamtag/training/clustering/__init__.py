"""Brown's class model: word classes by exchange, and a hierarchy over them."""
