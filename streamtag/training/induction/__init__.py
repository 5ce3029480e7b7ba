"""HMMs from unlabelled text, by Baum–Welch."""

from streamtag.training.induction.inducing import induce

__all__ = ["induce"]
