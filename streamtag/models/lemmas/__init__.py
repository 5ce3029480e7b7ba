"""The lemmatiser, which gives each word its dictionary form."""
