"""The batch that every reader yields and every writer takes, and its columns."""
