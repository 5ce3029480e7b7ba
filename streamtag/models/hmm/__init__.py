"""Hidden Markov models: a table of transitions, and a lexicon that gives the emissions."""
