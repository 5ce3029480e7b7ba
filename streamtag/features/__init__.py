"""What models see of a token: word properties, gazetteers, clusters and templates."""
