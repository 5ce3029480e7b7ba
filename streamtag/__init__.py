"""streamtag."""
