"""The exports of annotation tools: text, and labelled spans of its characters."""
